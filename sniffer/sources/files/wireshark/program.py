"""Where tshark is, how to install it, and how to keep the user's set-up from it."""

import os
import platform
import shutil
import sys
from contextlib import suppress

_MACOS_FOLDERS = (
    "/Applications/Wireshark.app/Contents/MacOS",
    "~/Applications/Wireshark.app/Contents/MacOS",
    "/opt/homebrew/bin",
    "/usr/local/bin",
)
_LINUX_COMMANDS = {
    "debian": "sudo apt install tshark",
    "ubuntu": "sudo apt install tshark",
    "fedora": "sudo dnf install wireshark-cli",
    "rhel": "sudo dnf install wireshark-cli",
    "arch": "sudo pacman -S wireshark-cli",
    "suse": "sudo zypper install wireshark",
    "alpine": "sudo apk add tshark",
}


def find_tshark(system: str = sys.platform) -> str | None:
    """The installers for Windows and macOS leave it off the PATH."""
    folders = []
    if system == "win32":
        roots = (os.environ.get(name) for name in ("ProgramW6432", "ProgramFiles", "ProgramFiles(x86)"))
        folders = [os.path.join(root, "Wireshark") for root in roots if root]
    elif system == "darwin":
        folders = [os.path.expanduser(folder) for folder in _MACOS_FOLDERS]
    return shutil.which("tshark") or shutil.which("tshark", path=os.pathsep.join(folders))


def environment_at(home: str) -> dict[str, str]:
    """Has tshark take an empty folder for the user's own, whose preferences and plug-ins could change what it reads."""
    places = ("HOME", "XDG_CONFIG_HOME", "APPDATA", "WIRESHARK_APPDATA")
    environment = {name: value for name, value in os.environ.items() if name != "WIRESHARK_PLUGIN_DIR"}
    return environment | dict.fromkeys(places, home) | {"WIRESHARK_CONFIG_DIR": home}


def how_to_install(system: str = sys.platform) -> str:
    if system in ("win32", "darwin"):
        return "it comes with Wireshark, from https://www.wireshark.org/download.html"
    with suppress(OSError):
        release = platform.freedesktop_os_release()
        for family in (release.get("ID", ""), *release.get("ID_LIKE", "").split()):
            if family in _LINUX_COMMANDS:
                return f"install it with: {_LINUX_COMMANDS[family]}"
    return "install this system's tshark or wireshark package"

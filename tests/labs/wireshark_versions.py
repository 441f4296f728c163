"""Tries saved captures in this Debian system's tshark, and in those of newer suites.

    python -m tests.labs.wireshark_versions [FOLDER]

The newer ones come from the mirror that apt already uses, and are unpacked into FOLDER with apt state of their own.
Nothing is installed. Exits with 1 if a packet earns a warning, or a capture that was edited loses anything.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from sniffer.model.records import Frame
from sniffer.sources.files.wireshark.program import environment_at
from tests.support.saved import load, save

PROJECT = Path(__file__).parents[2]
SUITES = ("trixie", "sid")
KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
SET_UPS = {
    "no set-up": [],
    "mbrtu.tcp.port": ["-o", "mbrtu.tcp.port:502"],
    "rtusniff.lua": ["-X", f"lua_script:{PROJECT / 'docs/rtusniff.lua'}"],
}


def output(*command, **options):
    result = subprocess.run(command, text=True, capture_output=True, **options)
    if result.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{result.stderr}")
    return result.stdout


def unpack(suite, folder):
    wanted = ("Origin: Debian", "Label: Debian", "Component: main")
    mirror = output("apt-get", "indextargets", "--format", "$(REPO_URI)", *wanted).split()[0]
    for name in ("lists/partial", "cache/archives/partial", "none"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "status").touch()
    (folder / "sources.list").write_text(f"deb [signed-by={KEYRING}] {mirror} {suite} main\n")
    state = {
        "Dir::State::lists": "lists",
        "Dir::State::status": "status",
        "Dir::State::extended_states": "extended",
        "Dir::Cache": "cache",
        "Dir::Etc::sourcelist": "sources.list",
        "Dir::Etc::sourceparts": "none",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={folder / name}" for key, name in state.items())]
    output(*apt, "update", "--error-on=any")
    output(*apt, "install", "--download-only", "--no-install-recommends", "tshark")
    for package in (folder / "cache/archives").glob("*.deb"):
        output("dpkg-deb", "--extract", package, folder / "partial")
    (folder / "partial").rename(folder / "root")


def tools_in(root, home):
    """Runs a program of Wireshark's: the system's, or one under `root` with that suite's own loader and libraries."""

    def run(name, *arguments):
        command, environment = [name], environment_at(home)
        if root:
            loader = next(root.glob("usr/lib/*-linux-*/ld-linux*"))
            command = [loader, "--library-path", loader.parent, root / "usr/bin" / name]
            environment["WIRESHARK_DATA_DIR"] = str(root / "usr/share/wireshark")
        # As root, Wireshark runs no Lua.
        user = {"user": "nobody", "group": "nogroup"} if os.geteuid() == 0 and "-X" in arguments else {}
        return output(*command, *arguments, env=environment, **user)

    return run


def decoding(run, path):
    """Prints how many intact frames are not decoded, and returns how many have a warning."""
    intact = {str(record.n) for record in load(path).records if isinstance(record, Frame) and record.is_intact}
    for name, options in SET_UPS.items():
        lines = [line for line in run("tshark", "-r", path, *options).splitlines() if line.split()[0] in intact]
        undecoded = sum("Query:" not in line and "Response:" not in line for line in lines)
        print(f"  {path.name}, {name}: {undecoded} of {len(lines)} intact frames are not decoded")
    warned = run("tshark", "-r", path, "-Y", "_ws.expert.severity > comment", "-T", "fields", "-e", "frame.number")
    count = len(intact.intersection(warned.split()))
    print(f"  {path.name}: {count} have a warning")
    return count


def editing(run, folder):
    """Returns how many edits lost the line settings or a profile."""
    plant = load(PROJECT / "captures/plant.pcapng")
    frames = [record for record in plant.records if isinstance(record, Frame)]
    profiles = {(frame.start, frame.data): frame.profile and frame.profile.id for frame in frames}
    failures = 0
    for container in ("pcapng", "pcap"):
        whole, late, early, out = (folder / f"{name}.{container}" for name in ("whole", "late", "early", "out"))
        whole.unlink(missing_ok=True)
        save(whole, plant.records, plant.line, plant.devices)
        run("editcap", "-F", container, "-r", whole, early, "100-149")
        edits = {
            late: ("editcap", "-F", container, whole, late, "1-149"),
            out: ("tshark", "-r", whole, "-Y", "mbrtu.unit_id in {1,6}", "-F", container, "-w", out),
            folder / "merged": ("mergecap", "-F", container, "-w", folder / "merged", late, early),
        }
        for path, command in edits.items():
            run(*command)
            found = load(path)
            frames = [record for record in found.records if isinstance(record, Frame)]
            kept = sum(profiles[frame.start, frame.data] == (frame.profile and frame.profile.id) for frame in frames)
            failures += not frames or kept < len(frames) or repr(found.line) != repr(plant.line)
            print(f"  {command[0]}, {container}: {found.line}; {kept} of {len(frames)} frames have their profile")
    return failures


def main(folder):
    failures = 0
    for suite in (None, *SUITES):
        if suite and not (folder / suite / "root").is_dir():
            unpack(suite, folder / suite)
        with tempfile.TemporaryDirectory() as home:
            os.chmod(home, 0o755)
            run = tools_in(suite and folder / suite / "root", home)
            print(run("tshark", "--version").splitlines()[0])
            failures += sum(decoding(run, path) for path in sorted(PROJECT.glob("captures/*.pcap*")))
            failures += editing(run, Path(home))
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else Path(tempfile.gettempdir(), "rtusniff-wireshark")).resolve()))

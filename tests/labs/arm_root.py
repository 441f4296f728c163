"""Unpacks Debian's 32-bit ARM Python into a folder, to run under qemu-arm. `arm.py` runs the checks with it."""

import shlex
import subprocess

from tests.labs.checking import CHECKOUT, install_wheels

# PyYAML and numpy have no wheels for 32-bit ARM, so they come from the system, as on a Raspberry Pi.
FROM_DEBIAN = {"PyYAML": "python3-yaml", "numpy": "python3-numpy"}


def unpack_debian(folder):
    """Download with an apt state of its own, which leaves this computer's packages and architectures alone."""
    for name in ("lists/partial", "cache/archives/partial"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "status").touch()
    settings = {
        "APT::Architecture": "armhf",
        "APT::Architectures": "armhf",
        "Dir::State::Lists": folder / "lists",
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder / "cache",
        "Debug::NoLocking": 1,
    }
    apt = ["apt-get", "-qq", *(f"--option={name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    wanted = ["python3", "libgcc-s1", *FROM_DEBIAN.values()]
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *wanted], check=True)
    for package in (folder / "cache/archives").glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, folder / "unpacking"], check=True)
    (folder / "unpacking").rename(folder / "root")


def build(folder):
    """The path of a program that is Python on ARM, and imports the product from the checkout."""
    root = folder / "root"
    if not root.exists():
        unpack_debian(folder)
    interpreter = (root / "usr/bin/python3").resolve()
    platforms = ["manylinux2014_armv7l", "manylinux_2_31_armv7l"]
    install_wheels(folder / "site", interpreter.name.removeprefix("python"), platforms, without=FROM_DEBIAN)
    python = folder / "python"
    environment = {
        "PYTHONHOME": root / "usr",
        "PYTHONPATH": f"{CHECKOUT}:{folder / 'site'}:{root / 'usr/lib/python3/dist-packages'}",
        "PYTHONPYCACHEPREFIX": folder / "compiled",
        # Installing would have linked numpy's libraries into the search path.
        "LD_LIBRARY_PATH": ":".join(str(root / "usr/lib/arm-linux-gnueabihf" / name) for name in ("blas", "lapack")),
    }
    settings = [f"{name}={value}" for name, value in environment.items()]
    # With -0, sys.executable is this script, so the process that reads the port is emulated too.
    command = [
        "env",
        "-u",
        "PYTHONDONTWRITEBYTECODE",
        *settings,
        "qemu-arm",
        "-L",
        str(root),
        "-0",
        str(python),
        str(interpreter),
    ]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    python.chmod(0o755)
    return python

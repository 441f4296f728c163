"""What the labs for Windows and ARM share: their wheels, the traffic for a port, and the running of checks."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import traceback
from pathlib import Path

from dissectors.modbus.crc import with_crc

CHECKOUT = Path(__file__).resolve().parents[2]
CAPTURES = CHECKOUT / "captures"
PATIENCE_S = 300  # an emulator on a busy computer
# Each must print the same bytes on every system.
READINGS = [
    ["read", "plant.pcapng", "--format", "jsonl"],
    ["read", "noisy-usb-16ms.csv", "--format", "csv"],
    ["diagnose", "late-reply.csv", "--format", "json"],
    ["decode", "0103010200012436", "010302fff0f9f0", "--device", "1=pego-easysteam-r18"],
]


def parser_for(name, description, checks):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("checks", nargs="*", help=f"default: all of {', '.join(check.__name__ for check in checks)}")
    folder = Path(tempfile.gettempdir(), f"rtusniff-{name}")
    parser.add_argument("--folder", type=lambda text: Path(text).resolve(), default=folder, help="where to build")
    return parser


def install_wheels(target, version, platforms, *, without=(), extra=()):
    """The product's dependencies for another system. Nothing is done if they are there already."""
    needed = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    wheels = [*(line for line in needed if re.match(r"[\w-]+", line)[0] not in without), *extra]
    installed = target / "installed.json"
    if installed.exists() and json.loads(installed.read_text()) == wheels:
        return
    pip = [sys.executable, "-m", "pip", "--quiet", "install", "--upgrade", "--no-compile", "--only-binary", ":all:"]
    system = [f"--python-version={version}", *(f"--platform={platform}" for platform in platforms)]
    subprocess.run([*pip, *system, "--target", target, *wheels], check=True)
    installed.write_text(json.dumps(wheels))


def run_checks(checks, names, system, work):
    """Each check starts in a fresh copy of the sample captures. Returns the exit status."""
    by_name = {check.__name__: check for check in checks}
    if unknown := set(names) - set(by_name):
        sys.exit(f"there is no check {min(unknown)}")
    names, failed = names or list(by_name), 0
    for name in names:
        shutil.rmtree(work / name, ignore_errors=True)
        os.chdir(shutil.copytree(CAPTURES, work / name))
        try:
            by_name[name](system)
            print("ok    ", name, flush=True)
        except (AssertionError, OSError, subprocess.TimeoutExpired):
            failed += 1
            print("FAILED", name, traceback.format_exc(), flush=True)
    print(f"{len(names) - failed} passed, {failed} failed")
    return int(failed > 0)


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)


def native(*arguments):
    """The output of the product on this computer's own Python."""
    command = [sys.executable, "-m", "sniffer", *arguments]
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT), "PYTHONUTF8": "1"}
    return subprocess.run(command, env=environment, capture_output=True, check=True).stdout


def bytes_in(*captures):
    lines = native("read", *captures, "--format", "jsonl").splitlines()
    return bytes.fromhex("".join(json.loads(line).get("hex", "") for line in lines))


def poll(port, count):
    """Play a master and its unit on a pty. Returns the bytes that were on the bus."""
    frames = []
    for number in range(count):
        frames += with_crc(bytes.fromhex("010301020001")), with_crc(b"\1\3\2" + number.to_bytes(2))
    for frame in frames:
        os.write(port.fd, frame)
        time.sleep(0.02)
    return b"".join(frames)

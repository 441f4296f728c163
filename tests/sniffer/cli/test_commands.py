import csv
import os
import signal
import subprocess

import pytest

from tests.support.command import CAPTURES, RTUSNIFF, posix_only, records, refusal, rtusniff

REQUEST, RESPONSE = "01 03 01 02 00 01 24 36", "01 03 02 FF F0 F9 F0"
BOTH = bytes.fromhex(REQUEST + RESPONSE)
DEVICE = ("--device", "1=pego-easysteam-r18")
LOG = CAPTURES / "noisy-usb-16ms.csv"


def test_decode_reads_the_ambient_temperature():
    request, response = records("decode", REQUEST, RESPONSE, *DEVICE)
    assert request.items() >= {"n": 1, "time": None, "kind": "request", "hex": "0103010200012436", "unit": 1}.items()
    assert response.items() >= {"kind": "response", "request": 1, "function": 3, "device": "pego-easysteam-r18"}.items()
    expected = {"address": 258, "name": "ambient_temperature", "raw": 65520, "value": -1.6, "uom": "°C"}
    assert response["values"][0].items() >= expected.items()
    assert response["layout"][3].items() >= {"name": "register 0", "start": 3, "end": 5, "value": 65520}.items()
    assert "ambient temperature = -1.6 °C" in rtusniff("decode", REQUEST, RESPONSE, *DEVICE).text


@pytest.mark.parametrize(
    "arguments",
    [
        BOTH.hex(" ").split(),
        BOTH.hex(" ", -2).split(),
        [BOTH.hex()],
        [f"{REQUEST}\n{RESPONSE}"],
        [", ".join(f"0x{byte:X}" for byte in BOTH)],
        ["[01][03][01][02][00][01][24][36]", "<01><03><02><FF><F0><F9><F0>"],
        ["01:03:01:02:00:01:24:36", r"\x01\x03\x02\xff\xf0\xf9\xf0"],
    ],
)
def test_decode_takes_hex_as_people_paste_it(arguments):
    assert [record["hex"] for record in records("decode", *arguments)] == ["0103010200012436", "010302fff0f9f0"]


def test_decode_shows_both_crcs_of_a_damaged_frame():
    assert "CRC is 24 37, should be 24 36" in rtusniff("decode", "01 03 01 02 00 01 24 37").text
    assert [record["kind"] for record in records("decode", "01 41 aa bb 00 00", "02 03 02 ff")] == ["corrupt"] * 2


def test_a_terminal_that_lacks_a_character_still_gets_the_line():
    assert "-1.6 ?C" in rtusniff("decode", REQUEST, RESPONSE, *DEVICE, env={"PYTHONIOENCODING": "ascii"}).text


def test_the_records_join_up_to_the_input():
    data = (CAPTURES / "noisy-bytes.bin").read_bytes()
    for found in (records("read", LOG), records("read", "-", stdin=data), records("read", LOG, "--gap", 4)):
        assert "".join(record.get("hex", "") for record in found) == data.hex()


def test_several_files_are_one_capture(tmp_path):
    (tmp_path / "a").write_bytes(BOTH[:11]), (tmp_path / "b").write_bytes(BOTH[11:])
    assert [(r["n"], r.get("request")) for r in records("read", tmp_path / "a", tmp_path / "b")] == [(1, None), (2, 1)]


def test_it_says_what_it_found_and_assumed(tmp_path):
    assert "chunk log, 9600 baud with 10-bit characters, going by its times" in rtusniff("read", LOG).messages[0]
    assert "19200 8N1 as given, but its times show 9600" in rtusniff("read", LOG, "--baud", 19200).messages[0]
    assert "9600 8N1 assumed" in rtusniff("read", "-", stdin=b"time,hex\n1," + BOTH.hex().encode()).messages[0]
    assert "no Modbus RTU frame" in rtusniff("read", "-", stdin=bytes(100)).messages[-1]


def test_csv_has_a_row_for_each_record():
    rows = list(csv.DictReader(rtusniff("read", LOG, "--format", "csv").text.splitlines()))
    expected = [(r["type"], r.get("hex", ""), str(r.get("latency_ms", ""))) for r in records("read", LOG)]
    assert [(row["type"], row["hex"].replace(" ", ""), row["latency_ms"]) for row in rows] == expected


def test_count_and_duration_limit_a_file():
    everything = records("read", LOG)
    assert records("read", LOG, "--count", 3)[-1]["n"] == 3
    times = [record["time"] for record in records("read", LOG, "--duration", 2) if "time" in record]
    assert 0.5 < times[-1] - times[0] < 2.1 < everything[-1]["time"] - times[0]


def test_the_demo_goes_through_the_real_pipeline(tmp_path):
    live = records("demo", "--count", 24, "-w", tmp_path / "demo.pcap")
    assert len({record["device"] for record in live if "device" in record}) == 5
    assert records("read", tmp_path / "demo.pcap") == live


def test_it_overwrites_only_when_forced_and_never_its_input(tmp_path):
    out = tmp_path / "out.pcapng"
    out.write_text("precious")
    assert "--force" in refusal(1, "read", LOG, "-w", out) and out.read_text() == "precious"
    assert records("read", LOG, "-w", out, "--force") == records("read", out)
    assert "also the input" in refusal(1, "read", out, "-w", out, "--force")


def test_a_capture_can_go_down_a_pipe():
    assert records("read", "-", stdin=rtusniff("read", LOG, "-w", "-").stdout) == records("read", LOG)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"%PDF-1.7\n\xe2\xe3", "a PDF document"),
        (b"Dear all,\nthe bus is down.\n", "plain text"),
        (
            bytes.fromhex("d4c3b2a1 0200 0400") + bytes(12) + b"\1\0\0\0" + bytes(8) + b"\x10\0\0\0" * 2 + bytes(16),
            "no Modbus",
        ),
        (b"\xd4\xc3\xb2\xa1", "no whole pcap header"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_for_what_it_is(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    assert cause in refusal(1, "read", tmp_path / "file")


@pytest.mark.parametrize(
    ("status", "arguments", "cause"),
    [
        (1, ["read", LOG, "missing.csv"], "cannot read missing.csv"),
        (1, ["read", CAPTURES], "cannot read"),
        (1, ["read", LOG, "-w", CAPTURES / "none" / "a.pcap"], "cannot write"),
        (1, ["decode", REQUEST, "--device", "1=pego-easysteam-18"], "did you mean pego-easysteam-r18"),
        (2, ["decode", "01 0g"], "'0g' is not hex"),
        (2, ["decode", "010"], "odd number"),
        (2, ["demo", "--baud", "fast"], "not a baud rate"),
        (2, ["demo", "--line", "9X3"], "not a line format"),
        (2, ["demo", "--device", "pego"], "UNIT=PROFILE"),
        (2, ["demo", "--duration", "nan"], "not a time"),
        (2, ["demo", "--format", "xml"], "jsonl"),
        (2, ["demo", "--frmat", "csv"], "--format"),
        (2, ["listen"], "PORT"),
        (2, ["demo", "-w", "out.csv"], "--format"),
        (2, ["profile", "import", LOG, "--encoding", "hex"], "not an encoding"),
        (2, ["sniff"], "sniff"),
    ],
)
def test_a_mistake_gets_one_line(status, arguments, cause):
    assert cause in refusal(status, *arguments)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_one_line():
    assert "No space left" in refusal(1, "read", LOG, "-w", "/dev/full", "--force")


@pytest.mark.parametrize("arguments", [["demo"], ["read", *[CAPTURES / "noisy-bytes.bin"] * 60]], ids=["live", "file"])
def test_head_ends_it_quietly(arguments):
    with subprocess.Popen([RTUSNIFF, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline()
        process.stdout.close()
        messages = process.stderr.read().decode().splitlines()
    assert process.returncode == 0 and all(line.endswith("raw bytes, no times") for line in messages)


@posix_only
def test_ctrl_c_ends_a_pipe_that_has_gone_quiet():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([RTUSNIFF, "read", "-"], bufsize=0, **pipes) as process:
        process.stdin.write(BOTH + b"\x99")
        assert b"request" in process.stdout.readline() and b"response" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert b"noise" in process.stdout.read() and process.wait() == 0


def test_ports_runs():
    result = rtusniff("ports")
    assert result.returncode == 0 and (result.text.startswith("port") or "no serial ports" in result.messages[0])

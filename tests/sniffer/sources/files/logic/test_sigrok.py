import zipfile
from contextlib import suppress
from io import BufferedReader, BytesIO
from random import Random

import pytest

from sniffer.sources.files.capture import CutOffFile, DamagedFile, Opened
from sniffer.sources.files.logic import sigrok
from tests.support.command import records
from tests.support.logic_signals import (
    polls,
    read_logic,
    sampled,
    session_members,
    sigrok_session,
    timed,
    uart_edges,
    zipped,
)
from tests.support.wire import events_of

FRAMES = polls()
BYTES = b"".join(FRAMES)
EDGES = uart_edges(timed(FRAMES))
SAMPLES = sampled({0: EDGES}, 100_000)
MEMBERS = session_members(SAMPLES, "100 kHz", part=1500)


@pytest.mark.parametrize("unit_size", range(1, 9))
def test_unit_sizes(unit_size):
    assert read_logic(sigrok_session({8 * unit_size - 2: EDGES}, unit_size=unit_size)).data == BYTES


@pytest.mark.parametrize("rate", ["100000", "100000 Hz", "100 kHz", "100k", "0.1 MHz", "0,1MHz", "0.0001 GHz", "1e5"])
def test_sample_rate_spellings(rate):
    assert read_logic(zipped(session_members(SAMPLES, rate))).found == "9600 8N1 on channel D0"


def test_version_1_has_one_data_file():
    members = {"version": "1", "metadata": MEMBERS["metadata"].replace("=", " = "), "logic-1": SAMPLES}
    assert read_logic(zipped(members, zipfile.ZIP_STORED)).data == BYTES


def test_parts_may_come_in_any_order_beside_analog_ones():
    members = [*MEMBERS.items(), ("analog-1-9-1", bytes(400))]
    Random(0).shuffle(members)
    result = read_logic(zipped(dict(members)))
    assert result.data == BYTES
    assert "out of order" in result.remarks[0]


def test_a_disabled_channel_is_not_read():
    session = sigrok_session({0: uart_edges(timed(polls(9, seed=2))), 2: EDGES}, names={2: "RX\x1b"})
    result = read_logic(session)
    assert (result.data, result.found, result.remarks) == (BYTES, "9600 8N1 on channel RX\\x1b", [])


@pytest.mark.parametrize("members", [{"a.txt": "logic-1"}, {"version": "2", "metadata": "name: wheel"}, {}])
def test_other_zip_files_are_not_claimed(members):
    assert not sigrok.recognizes(zipped(members))


def test_a_cut_off_or_damaged_session_gives_what_is_before():
    whole = zipped(MEMBERS)
    at = whole.index(b"logic-1-9") + 20
    for content, kind, words in [
        (whole[:at], CutOffFile, "cut off in logic-1-9; stopped at 0.12"),
        (whole[:at] + b"\xff" * 8 + whole[at + 8 :], DamagedFile, "logic-1-9"),
        (zipped({name: data for name, data in MEMBERS.items() if name != "logic-1-9"}), DamagedFile, "part 9 "),
    ]:
        result = read_logic(content)
        assert result.data[:60] == BYTES[:60]
        assert type(result.damage) is kind
        assert words in str(result.damage)


@pytest.mark.parametrize("place", [bytes.index, bytes.rindex], ids=["own header", "directory"])
@pytest.mark.parametrize("spoilt", [b"lo?ic-1-3", b"logic-1-?", b"logic-1-2", b"logic-1-7"])
def test_a_spoilt_name_is_said_and_loses_nothing(place, spoilt):
    whole = zipped(session_members(SAMPLES, "100 kHz", part=len(SAMPLES) // 3 + 1))
    at = place(whole, b"logic-1-3")
    result = read_logic(whole[:at] + spoilt + whole[at + len(spoilt) :])
    assert result.data == BYTES
    assert "zip directory does not agree" in str(result.damage)


def test_a_part_that_the_directory_lacks_is_read():
    whole = bytearray(zipped(MEMBERS))
    whole[whole.rindex(b"PK\1\2", 0, whole.rindex(b"PK\1\2")) + 32] = 200  # a comment that swallows the last entry
    result = read_logic(bytes(whole))
    assert (result.data, type(result.damage)) == (BYTES, DamagedFile)


def test_parts_that_are_doubled_or_foreign_are_said():
    assert "part 1 of its samples twice" in str(read_logic(zipped(MEMBERS | {"logic-1": SAMPLES})).damage)
    assert "logic-2-1 was passed over" in read_logic(zipped(MEMBERS | {"logic-2-1": SAMPLES})).remarks[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": "3"}, "version is '3'"),
        ({"metadata": MEMBERS["metadata"].replace("100 kHz", "0 Hz")}, "sample rate"),
        ({"metadata": MEMBERS["metadata"].replace("unitsize=1", "unitsize=9")}, "limit is 8"),
        ({"metadata": "[device 1]\nanalog1=A0\n"}, "no logic channels"),
        ({"metadata": MEMBERS["metadata"] + " " * 2**20}, "limit of 1 MB"),
    ],
)
def test_refusals_name_the_cause(change, words):
    with pytest.raises(DamagedFile, match=words):
        read_logic(zipped(MEMBERS | change))


def with_stated_size(size):
    content = bytearray(zipped(MEMBERS))
    at = content.index(b"PK\x01\x02")
    for name in MEMBERS:
        if name.startswith("logic"):
            content[at + 24 : at + 28] = size.to_bytes(4, "little")
        at += 46 + len(name)
    return bytes(content)


def test_zip_bombs_are_refused():
    with pytest.raises(DamagedFile, match="limit of 32 GB"):
        read_logic(with_stated_size(2**32 - 2))
    with pytest.raises(DamagedFile, match="longer than it claims"):
        read_logic(with_stated_size(10))


def test_progress_rises_and_a_stop_is_heeded(monkeypatch):
    monkeypatch.setattr("sniffer.model.events._BATCH", 1)
    progress = []
    opened = Opened(BufferedReader(BytesIO(zipped(MEMBERS))), is_stopped=lambda: len(progress) > 60)
    with opened.cleanup:
        capture = sigrok.read(opened)
        progress.extend(capture.progress() for _ in events_of(capture))
    assert progress == sorted(progress)
    assert 0 < progress[0] < progress[-1] < 1


def test_mutated_sessions_raise_only_damage():
    random = Random(0)
    members = session_members(sampled({0: EDGES[:100]}, 40_000), 40_000, part=600)
    for _ in range(40):
        content = bytearray(zipped(members, random.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])))
        for _ in range(random.randint(1, 4)):
            content[random.randrange(len(content))] = random.randrange(256)
        with suppress(DamagedFile):
            times = read_logic(bytes(content)).starts if sigrok.recognizes(bytes(content)) else []
            assert times == sorted(times)


@pytest.mark.parametrize(("name", "count"), [("flowmeter", 132), ("io-module", 30)])
def test_real_sessions(shared, name, count):
    found = records("read", shared / "real" / f"{name}.sr")
    assert [record["kind"] for record in found] == ["request", "response"] * (count // 2)
    rows = (shared / "real" / f"{name}.csv").read_text().split()[1:]
    assert "".join(record["hex"] for record in found) == "".join(row.split(",")[1] for row in rows)

"""Modbus ASCII, from the bytes to the findings and the saved file."""

import subprocess
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sniffer.bus.pipeline import Pipeline
from sniffer.diagnosis.finding import Severity
from sniffer.model.events import Chunk, Idle, Stamped
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.model.records import Frame
from sniffer.outputs import wording
from sniffer.tui.model.store import Store
from sniffer.tui.views.detail import tree_of
from tests.support.command import CAPTURES, records, rtusniff
from tests.support.diagnosing import findings_of, named
from tests.support.envelopes import ascii_polls, spelled
from tests.support.logic_signals import sigrok_session, timed, uart_edges
from tests.support.packets import TcpTalk, paced, pcap_file
from tests.support.saved import as_json, devices_named, load, save
from tests.support.scoring import records_of
from tests.support.wire import codes, flipped, frame, heard, story

READ, REPLY = b":010301020001F8\r\n", b":010302FFF00B\r\n"
RTU_READ, RTU_REPLY = frame("05 03 0000 0001"), frame("05 03 02 0007")
TWO_POLLS = "request, response>1, request, response>3"


def frames_in(found):
    return [record for record in found if isinstance(record, Frame)]


def live(chunks):
    """As a port gives them: the time is told every 20 ms."""
    events, now = [], chunks[0].time
    for chunk in [*chunks, Chunk(chunks[-1].time + 3 * SECOND, b"")]:
        while (now := now + 20 * MILLISECOND) < chunk.time:
            events.append(Idle(now))
        events += [chunk, Idle(now := chunk.time)]
    return events


@pytest.mark.parametrize(
    ("receiver", "line_format"), [("analyzer", ""), ("usb-16ms", "7E1"), ("busy-host", "7O1"), ("raw", "7N2")]
)
def test_a_sound_bus_is_paired_and_healthy(receiver, line_format):
    items = ascii_polls(4, line_format)
    chunks = heard(*items, receiver=receiver)
    found = records_of(chunks)
    assert [record.wire for record in found] == [item for item in items if isinstance(item, bytes)]
    assert all(reply.request is request for request, reply in zip(found[::2], found[1::2], strict=True))
    assert [value.raw for value in found[-1].values()] == [221, 9] and not findings_of(chunks)


@pytest.mark.parametrize("pace", [list, live])
@pytest.mark.parametrize("at", [1, 6, 15, 16])
def test_a_pause_of_under_a_second_is_legal_and_is_no_part_of_the_latency(pace, at):
    items = READ, 30, REPLY, 100, READ[:at], 900, READ[at:], 30, REPLY
    found = records_of(pace(heard(*items, receiver="usb-1ms")))
    assert story(found) == TWO_POLLS and not any(map(codes, found))
    assert found[-1].latency == pytest.approx(30 * MILLISECOND, abs=3 * MILLISECOND)


def test_a_longer_pause_is_named_and_no_gap_is_too_short():
    found = records_of(heard(READ, REPLY, READ, REPLY[:5], 1500, REPLY[5:]))
    assert story(found) == TWO_POLLS and list(map(codes, found)) == [[], [], [], ["pause-in-frame"]]


def test_a_write_that_is_answered_at_once_is_no_echo():
    write = spelled("01 06 0001 0003")
    assert story(records_of(heard(write, 0.5, write, 50, write, 0.5, write))) == TWO_POLLS


@pytest.mark.parametrize("pace", [list, live])
@pytest.mark.parametrize(
    ("damaged", "code"),
    [
        (REPLY[:-1], "truncated-reply"),
        (REPLY[:8], "truncated-reply"),
        (REPLY[:-1] + b"\xfa", "truncated-reply"),
        (REPLY[2:], "reply-start-lost"),
        (flipped(REPLY, 8, 4), "flipped-bit"),
        (flipped(REPLY, 10, 1), "flipped-bit"),
        (flipped(spelled("01 03 02 fff0", "7E1"), 8, 7), "flipped-bit"),
    ],
)
def test_damage_is_one_record_with_no_values(pace, damaged, code):
    found = records_of(pace(heard(READ, 30, REPLY, 100, READ, 30, damaged, 500, READ, receiver="usb-16ms")))
    assert story(found) == "request, response>1, request, corrupt>3, request"
    assert (found[3].wire, codes(found[3]), found[3].values()) == (damaged, [code], [])
    assert "CRC" not in wording.full_meaning(found[3])


_PARTS = st.sampled_from([READ, REPLY, RTU_READ, b":", b"\r\n", b":0103", b"F" * 300, b":" + b"0" * 600, b"\xba\xb1"])


@settings(max_examples=60)
@given(st.lists(_PARTS | st.binary(min_size=1, max_size=6), min_size=1, max_size=12), st.integers(1, 40))
def test_every_byte_is_in_one_record_and_every_frame_is_found(parts, size):
    data = READ + b"".join(parts)
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    for events in (
        [Stamped(None, piece, False) for piece in pieces],
        [event for piece in pieces for event in (Chunk(None, piece), Idle(None))],
    ):
        found = frames_in(records_of(events))
        assert b"".join(record.wire for record in found) == data
        assert sum(record.is_intact and record.wire == REPLY for record in found) == parts.count(REPLY)
        assert all(wording.full_meaning(record) and tree_of([record], []) for record in found)


def test_an_rtu_reply_whose_registers_spell_a_frame_stays_whole():
    request, reply = frame("05 03 0000 0009"), frame("05 03 12 00" + READ.hex())
    assert [record.wire for record in records_of(heard(request, 30, reply, receiver="raw"))] == [request, reply]


def _of_unit_2(change):
    return lambda unit, cycle, reply: change(reply) if unit == 2 else [reply]


def _with_noise(items):
    rng = Random(1)
    return [
        flipped(item, rng.randrange(len(item)), rng.randrange(8))
        if type(item) is bytes and rng.random() < 0.1
        else item
        for item in items
    ]


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        (ascii_polls(20, "7E1", _of_unit_2(lambda reply: [400])), ("silent-unit", 2)),
        (ascii_polls(20, "7E1", _of_unit_2(lambda reply: [reply[:-1]])), ("truncated-reply", 2)),
        (ascii_polls(20, "7E1", _of_unit_2(lambda reply: [reply[1:]])), ("reply-start-lost", 2)),
        (ascii_polls(20, "7E1", _of_unit_2(lambda reply: [reply, 20, reply])), ("duplicate-address", 2)),
        (ascii_polls(20, "", _of_unit_2(lambda reply: [reply[:-4] + b"00\r\n"])), ("garbled-reply", 2)),
        (_with_noise(ascii_polls(40, "7E1")), ("noisy-line", None)),
        ([READ, 30, REPLY, 50, flipped(READ, 8), 30, REPLY, 50] * 10, ("noisy-line", None)),
        ([READ.replace(b"F8", b"B3"), 500] * 20, ("wrong-framing", None)),
        ([READ[:-1], 500] * 20, ("truncated-request", None)),
        ([READ, 30, REPLY, 50, RTU_READ, 30, RTU_REPLY, 50] * 10, ("mixed-framing", None)),
        ([READ, 30, REPLY, 50, RTU_READ, 500] * 10, ("wrong-framing", None)),
        ([READ, 500, RTU_READ, 30, RTU_REPLY, 50] * 10, ("wrong-framing", None)),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_faults_are_named_with_no_word_of_a_crc(items, expected):
    findings = findings_of(heard(*items, receiver="usb-16ms"))
    assert named(findings) == [expected]
    assert not any("CRC" in each.text + each.advice for each in findings if each.severity is not Severity.INFO)


@pytest.mark.parametrize(
    "write",
    [
        lambda side, data: f"{side} {data.decode().strip()}",
        lambda side, data: f"{side}{data.decode().strip().lower()}",
        lambda side, data: f"2026-01-01 12:00:01.250 [{side}] {data.decode().strip()}<CR><LF>",
        lambda side, data: f"12:00:01.250 -> {data.decode().strip()}",
        lambda side, data: f"DEBUG {side}: {data!r}",
        lambda side, data: f"{side}: {data.hex(' ')}",
        lambda side, data: data.decode().removesuffix("\n"),
    ],
)
def test_logs(write, tmp_path):
    sent = [item for item in ascii_polls(2) if isinstance(item, bytes)]
    lines = [write("RX" if n % 2 else "TX", data) + "\n" for n, data in enumerate(sent)]
    (tmp_path / "bus.log").write_bytes("".join(lines).encode())
    found = records("read", tmp_path / "bus.log")
    assert [bytes.fromhex(each["hex"]).upper() for each in found] == sent
    assert [each["request"] for each in found[1::2]] == [1, 3, 5, 7, 9, 11]


def test_rtu_after_a_colon_is_not_taken_for_ascii(tmp_path):
    request = next(data for n in range(2000) if not sum(data := frame(f"01 03 {n:04x} 0001")) & 0xFF)
    (tmp_path / "bus.log").write_text(f"TX:{request.hex().upper()}\n" * 5)
    assert {each.get("hex") for each in records("read", tmp_path / "bus.log")} == {request.hex(), None}


def test_a_dump_keeps_its_damaged_lines():
    dump = (READ + REPLY) * 8 + b":01?3\r\n" + READ
    assert "".join(each["hex"] for each in records("read", "-", stdin=dump)) == dump.hex()


def test_over_tcp():
    talk = TcpTalk(server=("10.0.0.9", 4001))
    packets = [talk.send(side, data) for side, data in [(0, READ), (1, REPLY[:5]), (1, REPLY[5:])] * 2]
    found = records("read", "-", stdin=pcap_file(paced(packets)))
    assert [(each["hex"], each.get("request")) for each in found[2:]] == [(READ.hex(), None), (REPLY.hex(), 3)]


def test_a_logic_analyzer_shows_the_format(tmp_path):
    sent = [spelled("01 03 0102 0001", "7E1"), spelled("01 03 02 fff0", "7E1")] * 3
    (tmp_path / "bus.sr").write_bytes(sigrok_session({0: uart_edges(timed(sent))}))
    assert [each["hex"] for each in records("read", tmp_path / "bus.sr")] == [READ.hex(), REPLY.hex()] * 3


def test_strict_framing_is_refused():
    result = rtusniff("read", CAPTURES / "modbus-ascii.csv", "--strict")
    assert result.returncode == 1 and "Modbus ASCII; leave out --strict" in result.messages[-1]


def _with_profile():
    chunks = heard(READ, 30, REPLY, 100, b"\0", 50, READ, 30, REPLY[:-1], 100, RTU_READ, 30, RTU_REPLY)
    pipeline = Pipeline(Line(), devices=devices_named({1: "pego-easysteam-r18"}))
    return [record for batch in pipeline.run([chunks]) for record in batch]


@pytest.mark.parametrize("name", ["a.pcapng", "a.pcap"])
def test_a_saved_capture_reads_back_whole_and_wireshark_decodes_it(name, tmp_path, needs):
    save(tmp_path / name, found := _with_profile())
    assert as_json(load(tmp_path / name).records) == as_json(found)
    needs("tshark")
    command = ["tshark", "-r", tmp_path / name, "-T", "fields", "-e", "modbus.regnum16", "-e", "modbus.regval_uint16"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.splitlines()[1] == "258\t65520"


def test_the_screen_keeps_the_characters_and_marks_those_of_a_value():
    store, found = Store(), _with_profile()
    store.extend(found)
    assert as_json(list(map(store.get, store.held))) == as_json(found)
    node = next(node for node in tree_of([store.get(1)], []) if "-1.6" in node.row.text)
    assert node.data[node.span.start : node.span.stop] == b"FFF0"

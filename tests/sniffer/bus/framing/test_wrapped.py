"""Frames inside a dongle's wrapper, and the dialects that such devices speak."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import Stamped
from sniffer.model.line import Line
from sniffer.model.records import Frame
from sniffer.outputs import wording
from sniffer.tui.model.store import Store
from tests.support.command import CAPTURES, records
from tests.support.diagnosing import findings_of, named
from tests.support.envelopes import dongle_polls, in_dongle
from tests.support.packets import GATEWAY, TcpTalk, paced, packet_records, pcap_file, udp_packet
from tests.support.saved import as_json, load, save
from tests.support.scoring import records_of
from tests.support.wire import codes, flipped, frame, heard, story

READ, REPLY = frame("01 03 0010 0002"), frame("01 03 04 0007 0008")
HEARTBEAT = in_dongle(0, b"", is_reply=False)
TWO_POLLS = "request, response>1, request, response>3"


def logged(*messages):
    return [Stamped(None, data) for data in messages]


def wrapped(*frames):
    return [in_dongle(n // 2, data, is_reply=bool(n % 2)) for n, data in enumerate(frames)]


def raws(record):
    return [value.raw for value in record.values()]


@pytest.mark.parametrize(
    "messages",
    [
        wrapped(READ, REPLY, READ, REPLY),
        wrapped(READ, REPLY + b"\0\0", READ, REPLY + b"\0\0"),
        [READ, b"\xaa\x55" + REPLY] * 2,
    ],
    ids=["both ways", "zeros after the frame", "replies only"],
)
def test_the_first_message_is_unwrapped_too_wherever_batches_end(messages):
    found = [record for batch in Pipeline(Line()).run([piece] for piece in logged(*messages)) for record in batch]
    assert story(found) == TWO_POLLS and [record.wire for record in found] == messages
    assert raws(found[1]) == raws(found[3]) == [7, 8] and not findings_of(logged(*messages))
    fields = found[1].fields()
    assert b"".join(found[1].wire[field.start : field.end] for field in fields) == messages[1]


@pytest.mark.parametrize(
    "messages",
    [
        [READ, b"\xff\x00" + REPLY] * 4,
        [READ, flipped(READ, 0, 5) + REPLY] * 4,
        [READ, READ[-3:] + REPLY] * 4,
        [READ, REPLY, READ, b"\xaa\x55" + REPLY] * 4,
        [READ, b"\x12\x34" + REPLY, READ, b"\x56\x78" + REPLY],
        [REPLY[4:] + READ + REPLY[:4]] * 4,
        [READ, REPLY[:5], REPLY[5:] + READ, REPLY[:5], REPLY[5:] + READ],
    ],
    ids=["glitches", "echo", "an echo's end", "only some", "unsteady", "rows of a dump", "reads"],
)
def test_other_bytes_beside_a_frame_are_no_wrapper(messages):
    assert not any(record.is_wrapped for record in records_of(logged(*messages)) if isinstance(record, Frame))


def _eventful():
    first, *rest = wrapped(READ, REPLY, READ, flipped(REPLY, 4), frame("01 41 05"), frame("01 41 06 07"))
    return records_of(logged(first, HEARTBEAT, *rest))


def test_heartbeats_damage_and_vendor_functions():
    found = _eventful()
    assert story(found) == "request, noise, response>1, request, corrupt>4, request, response>6"
    assert "03 04 00 [06] 00" in wording.headline(found[4]) and not found[4].values()


def test_a_dongle_that_answers_for_a_silent_unit_is_no_damaged_reply():
    findings = findings_of(logged(*wrapped(*[READ, b"\x05\x00"] * 8)))
    assert [(finding.code, finding.unit) for finding in findings] == [("silent-unit", 1)]


def test_the_wrapper_is_kept_in_a_saved_capture_and_on_the_screen(tmp_path):
    store, found = Store(), _eventful()
    store.extend(found)
    assert as_json(load(save(tmp_path / "a.pcapng", found)).records) == as_json(found)
    assert as_json(list(map(store.get, store.held))) == as_json(found)


_MESSAGES = st.sampled_from([*wrapped(READ, REPLY), READ, REPLY, HEARTBEAT, b"\xaa\x55" + REPLY])


@settings(max_examples=60)
@given(st.lists(st.tuples(_MESSAGES, st.sampled_from([99, 99, 99, 1, 3, 14, 19])), max_size=20))
def test_every_byte_is_in_one_record(cut_messages):
    pieces = [piece for data, at in cut_messages for piece in (data[:at], data[at:])]
    found = [record for record in records_of(logged(*pieces)) if isinstance(record, Frame)]
    assert b"".join(record.wire for record in found) == b"".join(pieces)
    assert all(map(wording.full_meaning, found))


def test_on_a_network():
    talk = TcpTalk(server=("10.0.0.9", 8899))
    found = packet_records(pcap_file(paced([talk.send(n % 2, data) for n, data in enumerate(dongle_polls(2))])))
    assert story(found) == TWO_POLLS and raws(found[3]) == [216]


def test_a_program_that_takes_a_new_port_for_each_poll():
    dongle, packets = (GATEWAY[0], 8899), []
    for client in [("10.0.0.5", port) for port in (50001, 50002, 50003)]:
        packets += [udp_packet(client, dongle, READ), udp_packet(dongle, client, b"\xaa\x55" + REPLY)]
    assert [record.is_wrapped for record in packet_records(pcap_file(paced(packets)))[-4:]] == [False, True] * 2


def test_from_the_command():
    found = records("read", CAPTURES / "dongle.log")
    assert [(each["framing"], each["hex"]) for each in found] == [("wrapped", data.hex()) for data in dongle_polls(12)]
    assert records("decode", found[0]["hex"], found[1]["hex"])[1]["values"] == [{"address": 258, "raw": 215}]


@pytest.mark.parametrize(
    ("asking", "reply", "code"),
    [
        (READ, "01 03 0004 0007 0008", "wide-byte-count"),
        (READ, "01 03 02 0007 0008", "reply-mismatch"),
        (READ, "01 03 0002 0007 0008", "reply-mismatch"),
        (READ, "01 03 414243 0010 0002 0007 0008", "reply-mismatch"),
        (frame("01 03 0010 0004"), "01 03 04 0007 0008", "reply-mismatch"),  # the request counts bytes
    ],
)
def test_dialects_give_their_values_with_a_note(asking, reply, code):
    bare, inside = heard(*[asking, 20, frame(reply), 50] * 4), logged(*wrapped(*[asking, frame(reply)] * 4))
    for events in (bare, inside):
        assert [(raws(each), codes(each)) for each in records_of(events)[1::2]] == [([7, 8], [code])] * 4
    assert named(findings_of(bare)) == [(code.replace("reply-mismatch", "reply-mismatch"), 1)]
    assert named(findings_of(inside)) == [(code, 1)] * (asking != READ)


def test_the_next_poll_is_no_reply_that_counts_registers():
    found = records_of(heard(frame("01 03 0000 0001"), 20, frame("01 03 0001 0001")))
    assert story(found) == "request, unanswered>1, request"


def test_a_real_dongle(shared):
    found = [each for each in records("read", shared / "real" / "givenergy-dongle.txt") if "function" in each]
    assert len(found) == 154 and all(each["values"] for each in found if "request" in each)


def test_replies_to_a_dongles_other_clients_are_no_fault():
    own, other = frame("01 03 4142 0010 0002 0007 0008"), frame("01 03 4142 0020 0001 0009")
    messages = logged(*wrapped(*[READ, own, own, other] * 6))
    assert codes(records_of(messages)[3]) == ["reply-mismatch"] and not named(findings_of(messages))


@pytest.mark.parametrize("header", [b"\xaa\x55", b"\x10\x20\x30\x40\x50"])
def test_a_log_keeps_the_headers_bytes(header):
    messages = [READ, header + REPLY] * 4
    text = "".join(f"{'RX' if n % 2 else 'TX'}: {data.hex(' ')}\n" for n, data in enumerate(messages))
    assert [each["hex"] for each in records("read", "-", stdin=text.encode())] == [data.hex() for data in messages]

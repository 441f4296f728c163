from itertools import chain

import pytest

from sniffer.model.events import Chunk
from sniffer.model.line import Line
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.sources.files.packets.exported_pdu import Settings
from sniffer.sources.files.source import FileSource
from sniffer.sources.simulator.receivers import RECEIVERS
from tests.support.scoring import records_of
from tests.support.wire import codes, frame, heard

READ, REPLY = frame("01 03 0000 0002"), frame("01 03 04 0001 0002")


def notes_of(*items, **options):
    return [codes(record) for record in records_of(heard(*items, **options), options.get("line"))]


@pytest.mark.parametrize(("characters", "expected"), [(1.2, []), (2, ["pause-in-frame"]), (9, ["pause-in-frame"])])
@pytest.mark.parametrize("at", [1, 4, 8])
def test_a_pause_inside_a_frame(characters, expected, at):
    assert notes_of(READ, 9, REPLY[:at], characters * 1.04, REPLY[at:], 9, READ) == [[], expected, []]


@pytest.mark.parametrize(
    ("baud", "ms", "expected"),
    [(9600, 2.7, ["short-gap"]), (9600, 3.7, []), (115200, 1, ["short-gap"]), (115200, 1.8, [])],
)
def test_too_little_silence_before_a_frame(baud, ms, expected):
    assert notes_of(READ, ms, REPLY, line=Line(baud)) == [[], expected]


@pytest.mark.parametrize("receiver", [name for name in RECEIVERS if name != "analyzer"])
def test_times_that_cannot_show_a_violation_claim_none(receiver):
    assert not any(notes_of(*[READ, 2, REPLY[:4], 2, REPLY[4:], 30] * 5, receiver=receiver))


def test_a_host_that_reads_byte_by_byte_and_stalls_is_not_taken_for_the_wire():
    chunks = heard(*[READ, 9, REPLY, 30] * 40)
    chunks[10:13] = [Chunk(chunks[13].time - 1000, chunk.data) for chunk in chunks[10:13]]
    assert not any(record.notes for record in records_of(chunks))


def test_violations_are_saved(tmp_path):
    records, path = records_of(heard(READ, 2, REPLY[:4], 2, REPLY[4:])), str(tmp_path / "saved.pcap")
    writer = CaptureWriter(path, "test", Settings(Line(), {}))
    writer.write(records)
    writer.close(None)
    source = FileSource([path], print)
    assert len(records[1].notes) == 2 and records_of(chain.from_iterable(source.batches()))[1].notes == records[1].notes
    source.close()

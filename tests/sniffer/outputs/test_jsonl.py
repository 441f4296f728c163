import json

import pytest

from dissectors.notes import Note
from sniffer.model.events import Bus
from sniffer.model.line import Line
from sniffer.outputs import jsonl
from sniffer.outputs.jsonl import JsonLinesFormat
from tests.support.scoring import records_of, simulate
from tests.support.wire import frame, heard

READ = frame("01 03 0007 0001")


def poll(*values):
    return records_of(heard(*(item for value in values for item in (READ, 9, frame(f"01 03 02 {value:04x}"), 50))))


def lines(records):
    return [json.loads(line) for line in JsonLinesFormat().render_all(records).splitlines()]


def test_a_repeated_poll_shows_each_frames_own_figures():
    replies = lines(poll(1, 500))[1::2]
    assert [(reply["n"], reply["request"], reply["values"]) for reply in replies] == [
        (2, 1, [{"address": 7, "raw": 1}]),
        (4, 3, [{"address": 7, "raw": 500}]),
    ]


def test_a_frame_takes_on_nothing_from_the_one_before():
    records = poll(1, 1, 1)
    text = "100%d \0 \x7f \x9b °"
    records[2].retry_of, records[3].notes, records[3].bus = 1, (Note("odd", text),), Bus("%s")
    records[4].start = records[4].end = None
    _, _, retry, noted, untimed, last = lines(records)
    assert (retry["retry_of"], noted["notes"], noted["bus"]) == (1, [{"code": "odd", "text": text}], "%s")
    assert untimed["time"] is None and not {"retry_of", "time_error_ms"} & set(untimed)
    assert not {"latency_ms", "notes", "bus"} & set(last)


@pytest.mark.parametrize("room", [2**21, 1000])
def test_a_line_is_the_same_alone_and_among_others(monkeypatch, room):
    monkeypatch.setattr(jsonl, "_TEMPLATE_BYTES", room)
    records, form = records_of(simulate("usb-16ms", Line(), seed=1, dirty=True, polls=200)[1]), JsonLinesFormat()
    assert form.render_all(records) == b"".join(map(form.render, records))
    assert sum(len(line) for line, _ in form._templates.values()) < room + 5000

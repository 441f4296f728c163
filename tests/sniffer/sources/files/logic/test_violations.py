"""The 1.5 and 3.5 character rules, from a file to the notes on its frames."""

import pytest

from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import batched
from sniffer.model.line import Line
from tests.support.logic_signals import polls, read_logic, sigrok_session, timed, uart_edges

FRAMES = polls(5)


def on_one_channel(sent, baud, line):
    return sigrok_session({0: uart_edges(sent, baud, line)}, round(baud * 5.3))


def on_two_channels(sent, baud, line):
    return sigrok_session({n: uart_edges(sent[n::2], baud, line) for n in (0, 1)}, round(baud * 10.4))


def as_saleae_export(sent, baud, line):
    rows = "".join(f"{start:.7f},0x{byte:02X},,\n" for frame in sent for start, byte in frame)
    return f"Time [s],Value,Parity Error,Framing Error\n{rows}".encode()


def notes_by_frame(content):
    result = read_logic(content)
    frames = [record for batch in Pipeline(result.capture.line).run(batched(result.events)) for record in batch]
    assert [frame.data for frame in frames] == FRAMES
    return {at: note.code for at, frame in enumerate(frames) for note in frame.notes}


def delayed(sent, frame, byte, seconds):
    since = sent[frame][byte][0]
    return [[(start + seconds * (start >= since), value) for start, value in characters] for characters in sent]


@pytest.mark.parametrize("save", [on_one_channel, on_two_channels, as_saleae_export])
@pytest.mark.parametrize(("baud", "line"), [(9600, "8N1"), (19200, "8E1"), (9600 * 1.025, "8N2")])
def test_only_real_violations_are_noted(save, baud, line):
    bits = Line(format=line).bits
    sent, character = timed(FRAMES, baud, bits, start=0.012345, gap=3.6), bits / baud
    assert notes_by_frame(save(delayed(sent, 3, 4, 1.3 * character), baud, line)) == {}
    broken = delayed(delayed(sent, 3, 4, 1.9 * character), 6, 0, -0.8 * character)
    assert notes_by_frame(save(broken, baud, line)) == {3: "pause-in-frame", 6: "short-gap"}

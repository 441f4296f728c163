import pytest

from dissectors.modbus.matching import Kind
from sniffer.filter.parser import parse
from sniffer.model.errors import SnifferError
from sniffer.model.events import Bus, Chunk, Cut, Gap, Idle, Marker
from sniffer.model.line import MILLISECOND, SECOND
from sniffer.model.records import NoResponse
from sniffer.outputs.recording import trigger
from tests.support.command import CAPTURES
from tests.support.recording import (
    START,
    Played,
    blamed,
    bytes_in,
    frames_in,
    gaps_in,
    opened,
    poll,
    polling,
    read_back,
    record,
    series_in,
)


def triggered(path, source, chosen="no-response", before=1.0, after=1.0, **options):
    source = source if hasattr(source, "batches") else Played(source, is_live=True)
    return record(source, path, trigger=parse(chosen), before=round(before * 1e9), after=round(after * 1e9), **options)


def answered(records):
    """The numbers of the polls."""
    return [int.from_bytes(item.data[3:5]) for item in frames_in(records) if item.request]


def test_only_the_seconds_around_a_match_are_kept(tmp_path):
    summary = triggered(path := tmp_path / "t.pcapng", polling(200, silent={50, 1500}), before=1.05, after=0.55)
    records = read_back(path)
    assert answered(records) == [*range(40, 50), *range(51, 56), *range(1490, 1500), *range(1501, 1506)]
    assert blamed(records) == [7, 7]
    assert [gap.reason for gap in gaps_in(records)] == [f"the trigger left out {2 * (1490 - 56)} frames"]
    assert summary == ["the trigger fired 2 times; 62 of 3998 frames are kept, in 2 windows"]


def test_windows_that_overlap_are_one(tmp_path):
    summary = triggered(path := tmp_path / "t.pcapng", polling(10, silent={30, 35, 54}), before=1.05, after=1.05)
    records = read_back(path)
    assert answered(records) == [number for number in range(20, 65) if number not in (30, 35, 54)]
    assert not gaps_in(records) and "fired 3 times" in summary[0] and "1 window" in summary[0]


@pytest.mark.parametrize("milliseconds", range(0, 130, 10))
def test_a_window_splits_no_transaction(tmp_path, milliseconds):
    seconds = milliseconds / 1000
    triggered(path := tmp_path / "t.pcapng", polling(3, silent={5, 20}), before=seconds, after=seconds)
    records = read_back(path)
    assert blamed(records) == [7, 7]
    assert len(frames_in(records)) == 2 + 2 * len(answered(records))


@pytest.mark.parametrize("name", ["plant.pcapng", "late-reply.csv", "echo.csv", "noisy-line.csv", "idle-glitch.csv"])
@pytest.mark.parametrize("chosen", ["failed or frame 30", "frame 20,21,90,150"])
def test_no_unit_is_blamed_for_what_was_left_out(tmp_path, name, chosen):
    def missed(records):
        return {item.request.start for item in records if isinstance(item, NoResponse)}

    triggered(path := tmp_path / "t.pcapng", opened(CAPTURES / name), chosen, 0.15, 0.15)
    records, whole = read_back(path), read_back(CAPTURES / name)
    assert frames_in(records) and missed(records) <= missed(whole)
    assert missed(records) == missed(whole) or "failed" not in chosen
    assert len({(item.start, item.data) for item in frames_in(records)}) == len(frames_in(records))


def test_each_bus_gets_its_gap(tmp_path):
    events, previous = [], None
    for number in range(400):
        time, bus = START + number * 50 * MILLISECOND, Bus("ab"[number % 2])
        request, reply = poll(2 if number in (10, 390) else 1)
        # Each reply comes after the other bus's request, so a window always ends with one waiting.
        events += [bus, Cut(request, Kind.REQUEST, time, time), Bus("ba"[number % 2])]
        events += [Cut(previous, Kind.RESPONSE, time + 1000, time + 1000)] if previous else []
        previous = reply
    triggered(path := tmp_path / "t.pcapng", Played(events), "unit 2", 0, 0.02)
    records = read_back(path)
    assert {gap.bus.name for gap in gaps_in(records)} == {"a", "b"} and not blamed(records)


def test_the_window_is_in_the_file_as_soon_as_the_match_is_known(tmp_path):
    def events():
        yield from polling(5, silent={49})
        assert not bytes_in(path)
        yield Idle(START + 11 * SECOND)
        records = read_back(path)
        assert (answered(records), blamed(records)) == (list(range(39, 49)), [7])

    triggered(path := tmp_path / "t.pcapng", events())


@pytest.mark.parametrize(("chosen", "is_saved"), [("unit 7", True), ("unit 7 and not no-response", False)])
def test_a_request_that_matches_whatever_comes_of_it_does_not_wait(tmp_path, chosen, is_saved):
    def events():
        yield from polling(5, silent={49})
        yield Idle(START + 5500 * MILLISECOND)
        assert bytes_in(path).endswith(poll(7)[0]) == is_saved
        yield Idle(START + 20 * SECOND)

    summary = triggered(path := tmp_path / "t.pcapng", events(), chosen)
    assert f"fired {int(is_saved)} time" in summary[0]


def test_what_waits_for_a_match_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(trigger, "MOST_HELD", 50)
    messages = []
    triggered(path := tmp_path / "t.pcapng", polling(20, silent={90, 190}), before=8, after=0, messages=messages)
    assert 90 <= len(frames_in(read_back(path))) <= 100
    assert len(messages) == 1 and "--before is cut short" in messages[0]


def test_it_works_with_rotation(tmp_path):
    triggered(tmp_path / "one.pcapng", polling(60, silent={100, 300, 500}))
    triggered(tmp_path / "site.pcapng", polling(60, silent={100, 300, 500}), rotate_time=15 * SECOND)
    files = series_in(tmp_path)
    assert [blamed(read_back(file)) for file in files] == [[7], [7], [7]]
    assert bytes_in(*files) == bytes_in(tmp_path / "one.pcapng") and len(gaps_in(read_back(*files))) == 2


def test_a_marker_outside_the_windows_is_kept(tmp_path):
    triggered(path := tmp_path / "t.pcapng", [*polling(5, silent={5}), Marker(START + 5 * SECOND, "door opened", 0)])
    assert read_back(path)[-1].text == "door opened"


def test_a_clock_that_is_put_back_does_not_hold_the_window_open(tmp_path):
    events = [*polling(1, silent={8}), Gap(START + SECOND, "set back"), *polling(5, start=START - 3600 * SECOND)]
    triggered(path := tmp_path / "t.pcapng", events)
    assert answered(read_back(path)) == [*range(8), 9]


def test_input_without_times_is_refused(tmp_path):
    with pytest.raises(SnifferError, match="needs times"):
        triggered(tmp_path / "t.pcapng", Played([Chunk(None, b"".join(poll()))]))

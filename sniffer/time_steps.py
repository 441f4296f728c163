"""Finds where a source's times run backwards: files given out of order, a log pasted in sections, a clock set back.

Each such step becomes a gap, so that no reply is paired with a request that was made after it.
"""

from collections.abc import Iterable, Iterator
from operator import itemgetter

from sniffer.events import Bus, Chunk, Cut, Event, Gap, Stamped, StampedRun, singly
from sniffer.line import MILLISECOND, SECOND

# Two threads may log, or stamp their reads, slightly out of turn. TCP sends a lost segment again seconds later.
_OUT_OF_TURN = 50 * MILLISECOND
NETWORK_DISORDER = 5 * SECOND


def with_gaps_at_steps(events: Iterable[Event]) -> Iterator[Event]:
    latest: dict[Bus | None, int] = {}  # the interfaces of one file need not be in step with each other
    bus: Bus | None = None
    for run in events:
        if isinstance(run, list | StampedRun):
            times = run.times if isinstance(run, StampedRun) else _times_of(run)
            if None not in times and times == sorted(times) and times[0] >= latest.get(bus, times[0]):
                latest[bus] = times[-1]
                yield run
                continue
        for event in singly([run]):
            if isinstance(event, Bus):
                bus = event if event.name else None
                if len(latest) > 4096:
                    latest.clear()
            elif isinstance(event, Gap):
                latest.pop(bus, None)
            elif isinstance(event, Chunk | Stamped | Cut):
                time = event.start if isinstance(event, Cut) else event.time
                if time is not None:
                    error = 0 if isinstance(event, Chunk) else event.error
                    allowed = NETWORK_DISORDER if bus and bus.server else _OUT_OF_TURN
                    if (back := latest.get(bus, time) - time) > allowed + error:
                        yield Gap(None, f"the times run backwards here, by {back / SECOND:.3f} s", 0)
                    latest[bus] = time
            yield event


def _times_of(run: list) -> list[int]:  # type: ignore[type-arg]
    return list(map(itemgetter(0 if isinstance(run[0], Chunk) else 2), run))

"""What is counted for the bus, for each unit and for each poll. `Observer` fills it in; rules only read it."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import NamedTuple

from sniffer.diagnosis.damage import Damage
from sniffer.diagnosis.distribution import Distribution
from sniffer.diagnosis.timeline import Timeline
from sniffer.records import Frame

MOST_EXAMPLES = 5
MOST_OUTAGES = 20
MOST_POLLS = 2000
_SETTLE_EVERY = 2**18  # bytes
OUTAGE_POLLS = 3  # missed in a row


class Outcome(StrEnum):
    """Of one request. From harmless to grave."""

    ANSWERED = "answered"
    REFUSED = "refused"
    LATE = "late"
    DAMAGED = "damaged"
    MISSED = "missed"


@dataclass(slots=True)
class Sightings:
    """How often something happened, with the first few frames that show it."""

    count: int = 0
    examples: list[Frame] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.count > 0

    def add(self, frame: Frame) -> None:
        self.count += 1
        if len(self.examples) < MOST_EXAMPLES:
            self.examples.append(frame)


class Outage(NamedTuple):
    first: Frame  # the first request that got no reply
    last: Frame
    polls: int
    is_over: bool


@dataclass(slots=True)
class PollStats:
    """One unit, function and address range. Writes of different values are the same poll."""

    first: Frame
    requests: int = 0
    polls: int = 0  # requests that are not retries
    answers: int = 0
    misses: int = 0
    refusals: Sightings = field(default_factory=Sightings)
    refusal_streak: int = 0
    longest_refusal_streak: int = 0
    period: Distribution = field(default_factory=Distribution)
    last_start: int | None = None
    predecessor: bytes = b""  # the poll that came before it last time
    new_predecessors: int = 0


@dataclass(slots=True)
class UnitStats:
    unit: int
    device: str | None = None
    requests: int = 0
    retries: int = 0
    answers: int = 0  # in time and intact, exceptions included
    copied_answers: int = 0  # of those, the ones that could also be a retry
    retry_answers: int = 0
    reply_bytes: int = 0
    exceptions: Counter[int] = field(default_factory=Counter)
    misses: Sightings = field(default_factory=Sightings)  # no-response records, those answered late included
    missed_polls: int = 0  # of those, the first tries
    # Of the misses: how many came soon after another unit's (by that unit), or had a stray byte at the request.
    misses_after: Counter[int] = field(default_factory=Counter)
    interrupted: int = 0  # the next request came while a reply could still be expected
    cut_short: int = 0  # a looser count of the same, by this unit's own latency
    misses_with_stray: int = 0
    requests_with_stray: int = 0
    late: Sightings = field(default_factory=Sightings)
    late_and_garbled: Sightings = field(default_factory=Sightings)  # collisions that begin like its late reply
    second_replies: Sightings = field(default_factory=Sightings)
    damaged: Sightings = field(default_factory=Sightings)
    damage_kinds: Counter[Damage] = field(default_factory=Counter)
    damaged_after: Counter[int] = field(default_factory=Counter)  # garbled ones, soon after a unit's miss
    slow_and_garbled: Distribution = field(default_factory=Distribution)  # as when the next request runs into it
    latency: Distribution = field(default_factory=Distribution)  # of every reply, late ones included
    recent_latencies: deque[int] = field(default_factory=lambda: deque(maxlen=32))
    last_heard: int | None = None
    first_try_latency: Distribution = field(default_factory=Distribution)
    retry_latency: Distribution = field(default_factory=Distribution)
    copy_retry_waits: Distribution = field(default_factory=Distribution)  # before retries that could be replies
    late_latency: Distribution = field(default_factory=Distribution)
    # The silence before a request, by what became of it.
    pause_when_answered: Distribution = field(default_factory=Distribution)
    pause_when_missed: Distribution = field(default_factory=Distribution)
    # Of the routine exchanges. They are parts of the distributions above, and of the bus's.
    routine_latency: Distribution = field(default_factory=Distribution)
    routine_pause: Distribution = field(default_factory=Distribution)
    outages: list[Outage] = field(default_factory=list)  # the longest that have ended
    outage_count: int = 0
    missing_run: Outage | None = None  # the misses since its last sign of life

    @property
    def polls(self) -> int:
        return self.requests - self.retries

    def all_outages(self) -> list[Outage]:
        run = self.missing_run
        ongoing = [run] if run and run.polls >= OUTAGE_POLLS else []
        return sorted([*self.outages, *ongoing], key=lambda outage: outage.first.n)


@dataclass(slots=True)
class BusStats:
    units: dict[int, UnitStats] = field(default_factory=dict)
    polls: dict[bytes, PollStats] = field(default_factory=dict)
    unlisted_requests: int = 0  # beyond MOST_POLLS
    notes: defaultdict[tuple[str, int], Sightings] = field(default_factory=lambda: defaultdict(Sightings))
    timeline: Timeline = field(default_factory=lambda: Timeline(Outcome.ANSWERED))

    start: int | None = None
    heard_for: int = 0  # without the gaps
    busy_for: int = 0
    unmeasured: int = 0  # records with a time but no duration, as from a log
    gaps: int = 0
    lost_bytes: int = 0
    steps_back: Sightings = field(default_factory=Sightings)  # the first frame after a gap, if earlier than the last
    parity_errors: int = 0  # where the file shows them
    time_error: Distribution = field(default_factory=lambda: Distribution(repeats=True))

    bytes: int = 0
    intact: int = 0
    intact_bytes: int = 0
    requests: int = 0
    requests_after: Counter[int] = field(default_factory=Counter)  # soon after a miss, by the unit that missed
    broadcasts: int = 0
    unpaired: int = 0  # replies whose request was not heard before them
    echoes: Sightings = field(default_factory=Sightings)
    damaged: Sightings = field(default_factory=Sightings)  # every damaged frame
    damage_kinds: Counter[Damage] = field(default_factory=Counter)
    overlong: int = 0  # damaged frames that are longer than one frame could be, as when two overlap
    damaged_requests: Sightings = field(default_factory=Sightings)  # those where no reply was due
    damaged_request_kinds: Counter[Damage] = field(default_factory=Counter)
    damaged_requests_after: Counter[int] = field(default_factory=Counter)  # garbled ones, soon after a unit's miss
    strays: Sightings = field(default_factory=Sightings)
    stray_values: Counter[int] = field(default_factory=Counter)
    noise: Sightings = field(default_factory=Sightings)  # other than strays
    noise_bytes: int = 0
    unframed_sample: list[Frame] = field(default_factory=list)

    latency: Distribution = field(default_factory=Distribution)  # of the replies that came in time
    request_gap: Distribution = field(default_factory=Distribution)  # the silence before a request
    waits: Distribution = field(default_factory=Distribution)  # from an unanswered request to the next
    retry_waits: Distribution = field(default_factory=Distribution)
    interruptions: Sightings = field(default_factory=Sightings)  # requests sent while a reply could still come
    retry_counts: Counter[int] = field(default_factory=Counter)  # before the master gave a poll up

    _settled_at: int = 0

    def add_unit(self, address: int) -> UnitStats:
        unit = self.units[address] = UnitStats(address)
        for whole in (self.latency, unit.latency, unit.first_try_latency):
            whole.parts.append(unit.routine_latency)
        for whole in (self.request_gap, unit.pause_when_answered):
            whole.parts.append(unit.routine_pause)
        return unit

    def keep_bounded(self) -> None:
        """Settles the samples that wait in the distributions, when there may be many."""
        if self.bytes >= self._settled_at + _SETTLE_EVERY:
            self._settled_at = self.bytes
            self.timeline.settle()
            for poll in self.polls.values():
                poll.period.settle()
            holders: list[BusStats | UnitStats] = [self, *self.units.values()]
            for holder in holders:
                for member in fields(holder):
                    if isinstance(value := getattr(holder, member.name), Distribution):
                        value.settle()

    @property
    def is_timed(self) -> bool:
        return self.start is not None

    @property
    def shows_load(self) -> bool:
        return self.heard_for > 0 and 4 * self.unmeasured < self.time_error.count

    @property
    def error(self) -> int:
        return self.time_error.median

    @property
    def timeout(self) -> int | None:
        """How long the master waits. Without retries to go by, this includes its pause between polls."""
        if self.retry_waits:
            return self.retry_waits.median
        interrupted = self.interruptions.count / (self.waits.count or 1)
        return self.waits.quantile(interrupted + (1 - interrupted) / 4) if interrupted < 1 and self.waits else None

    @property
    def retries(self) -> int | None:
        """None until the master has given a poll up."""
        return self.retry_counts.most_common(1)[0][0] if self.retry_counts else None

    @property
    def cycle_time(self) -> int | None:
        """The period of the typical request."""
        periods = sorted((poll.period.median, poll.period.count) for poll in self.polls.values() if poll.period)
        remaining = sum(count for _, count in periods) / 2
        for period, count in periods:
            remaining -= count
            if remaining <= 0:
                return period
        return None

    def damaged_events(self, kind: Damage) -> int:
        """Unlike `damage_kinds`, this counts a reply that broke into several records once."""
        return self.damaged_request_kinds[kind] + sum(unit.damage_kinds[kind] for unit in self.units.values())

    def polls_of(self, unit: int) -> list[PollStats]:
        return [poll for poll in self.polls.values() if poll.first.unit == unit]

    def addressed_units(self) -> list[UnitStats]:
        return [self.units[unit] for unit in sorted(self.units)]

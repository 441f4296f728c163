"""Follows the records and keeps the statistics current."""

from collections.abc import Sequence
from dataclasses import dataclass

from dissectors.modbus.functions import reply_start
from sniffer.diagnosis.damage import Damage, classify, is_overlong
from sniffer.diagnosis.routine import POLL_KEY_SIZES
from sniffer.diagnosis.statistics import (
    MOST_OUTAGES,
    MOST_POLLS,
    OUTAGE_POLLS,
    BusStats,
    Outage,
    Outcome,
    PollStats,
    UnitStats,
)
from sniffer.events import CORRUPT, NOISE, REQUEST, RESPONSE, Gap
from sniffer.exchanges import Paired, records_in
from sniffer.framing.context import GLITCH_BYTES, MAX_STRAYS
from sniffer.line import COARSE
from sniffer.pairing.matching import direction_by_form, is_near_copy
from sniffer.records import Frame, NoResponse

_UNFRAMED_SAMPLE = 400  # records
# A late reply can run into other traffic for this many of the master's waits, or frames where there are no times.
AFTERMATH_WAITS = 3
AFTERMATH_FRAMES = 6
_MOST_RETRIES = 20
_MANY_LATENCIES = 2000


@dataclass(slots=True)
class Attempt:
    request: Frame
    unit: UnitStats
    poll: PollStats | None
    end: int | None  # of the request or its echo
    pause: int | None  # the silence before it
    earlier_tries: int
    has_stray: bool
    outcome: Outcome | None = None


class Observer:
    def __init__(self, stats: BusStats | None = None) -> None:
        self.stats = stats or BusStats()
        self._attempt: Attempt | None = None
        self._unanswered: Attempt | None = None  # until the next frame shows how long the master waited
        self._aftermath: dict[int, tuple[Frame, int | None]] = {}  # by unit: its latest miss, and the wait
        self._latest_poll = b""
        self._previous: Frame | None = None
        self._previous_end: int | None = None  # of the latest record that is not noise
        self._before_gap: int | None = None
        self._is_after_stray = False
        self._usual = 0, 0  # a count of latencies, and `_usual_latency` then

    def add(self, records: Sequence[Paired]) -> None:
        made = records_in(records)
        for at in range(len(made)):
            self._add_record(made, at)
        self.stats.keep_bounded()

    def _add_record(self, records: Sequence[Paired], at: int) -> None:
        record = records[at]
        if isinstance(record, Frame):
            self._add_frame(record, is_cut_off=at + 1 < len(records) and isinstance(records[at + 1], Gap))
        elif isinstance(record, NoResponse):
            self._add_miss(record.request)
        elif isinstance(record, Gap):
            self._interrupt(record.lost_bytes or 0)

    def _interrupt(self, lost_bytes: int) -> None:
        self.stats.gaps += 1
        self.stats.lost_bytes += lost_bytes
        self._before_gap = self._previous.start if self._previous else self._before_gap
        self._attempt = self._unanswered = self._previous = self._previous_end = None
        self._aftermath.clear()
        for poll in self.stats.polls.values():
            poll.last_start = None

    def _add_frame(self, frame: Frame, *, is_cut_off: bool = False) -> None:
        stats, kind, previous = self.stats, frame.kind, self._previous
        stats.bytes += (size := len(frame.wire))
        if frame.start is not None and frame.end is not None:
            if stats.start is None:
                stats.start = frame.start
            if previous is None and self._before_gap is not None and frame.start < self._before_gap:
                stats.steps_back.add(frame)
            stats.heard_for += max(0, frame.end - (previous.end if previous and previous.end else frame.start))
            stats.busy_for += frame.end - frame.start
            stats.unmeasured += frame.end == frame.start
            stats.time_error.add(frame.error)
        if kind is NOISE or kind is CORRUPT:
            if len(stats.unframed_sample) < _UNFRAMED_SAMPLE:
                stats.unframed_sample.append(frame)
            # What comes first may be the end of a frame that began before the capture, and a gap may end one early.
            if previous is not None and not is_cut_off:
                (self._add_noise if kind is NOISE else self._add_damaged)(frame)
        else:
            stats.intact += 1
            stats.intact_bytes += size
            if kind is REQUEST:
                self._add_request(frame)
            elif kind is RESPONSE:
                self._add_response(frame)
            else:
                self._add_echo(frame)
        for note in frame.notes:
            stats.notes[note.code, (frame.request or frame).data[0]].add(frame)
        self._previous = frame
        if kind is not NOISE:
            self._previous_end, self._is_after_stray = frame.end, False

    def _add_request(self, frame: Frame) -> None:
        stats, before = self.stats, self._attempt
        stats.requests += 1
        # After damaged bytes, the pause may be that between a request and its echo.
        is_after_damage = self._previous is not None and self._previous.kind is CORRUPT
        pause = None if is_after_damage else _since(self._previous_end, frame)
        if pause is not None:
            stats.request_gap.add(pause)
        self._measure_wait(frame)
        is_retry = frame.retry_of is not None and before is not None
        if before and not is_retry and before.outcome is Outcome.MISSED:
            stats.retry_counts[min(before.earlier_tries, _MOST_RETRIES)] += 1
        unit = self._unit(frame)
        unit.requests += 1
        unit.retries += is_retry
        if self._aftermath:
            stats.requests_after.update(self._recent_misses(frame))
        unit.requests_with_stray += self._is_after_stray
        stats.broadcasts += frame.is_broadcast
        earlier_tries = before.earlier_tries + 1 if before and is_retry else 0
        poll = self._count_poll(frame, is_retry=is_retry)
        self._attempt = Attempt(frame, unit, poll, frame.end, pause, earlier_tries, self._is_after_stray)

    def _count_poll(self, frame: Frame, *, is_retry: bool) -> PollStats | None:
        key, polls = frame.data[: POLL_KEY_SIZES[frame.data[1]]], self.stats.polls
        poll = polls.get(key)
        if poll is None:
            if len(polls) >= MOST_POLLS:
                self.stats.unlisted_requests += 1
                return None
            poll = polls[key] = PollStats(frame, predecessor=self._latest_poll)
        poll.requests += 1
        if not is_retry:
            poll.polls += 1
            if (period := _since(poll.last_start, frame)) is not None:
                poll.period.add(period)
            poll.new_predecessors += poll.predecessor != self._latest_poll
            poll.last_start, poll.predecessor, self._latest_poll = frame.start, self._latest_poll, key
        return poll

    def _measure_wait(self, following: Frame) -> None:
        stats, attempt, self._unanswered = self.stats, self._unanswered, None
        if attempt is None:
            return
        wait = _since(attempt.end, following)
        self._aftermath[attempt.unit.unit] = attempt.request, wait
        if wait is None:
            return
        stats.waits.add(wait)
        attempt.unit.cut_short += wait < 2 * (attempt.unit.first_try_latency.max + following.error)
        if following.retry_of is not None:
            stats.retry_waits.add(wait)
            if direction_by_form(following.data) is None:
                attempt.unit.copy_retry_waits.add(wait)
        elif wait < self._usual_latency():
            # One master has one timeout, and this one has been seen to wait longer.
            stats.interruptions.add(following)
            attempt.unit.interrupted += 1

    def _usual_latency(self) -> int:
        """That of nine replies in ten. It is costly, so it is worked out again only when there are many more."""
        counted, latency = self._usual
        if (count := self.stats.latency.count) > counted + (counted // 10 if counted < _MANY_LATENCIES else counted):
            latency = self.stats.latency.quantile(0.9)
            self._usual = count, latency
        return latency

    def _add_echo(self, frame: Frame) -> None:
        self.stats.echoes.add(frame)
        if self._attempt:
            self._attempt.end = frame.end

    def _add_response(self, frame: Frame) -> None:
        request, attempt, latency = frame.request, self._attempt, frame.latency
        if request is None:
            self.stats.unpaired += 1
            return
        unit = self._unit(request)
        if frame.profile:
            unit.device = frame.profile.id
        if latency is not None:
            unit.latency.add(latency)
            unit.recent_latencies.append(latency)
        unit.last_heard = frame.start
        self._end_outage(unit)
        if attempt and any(note.code == "slow-reply" for note in frame.notes):
            self._take_back_miss(attempt)
        if attempt and attempt.request is request and attempt.outcome in (None, Outcome.DAMAGED):
            self._add_answer(frame, attempt)
        elif any(note.code == "second-reply" for note in frame.notes) and unit.unit not in self._recent_misses(frame):
            unit.second_replies.add(frame)
        else:  # after a miss, a second reply shows that one of the two was late
            unit.late.add(frame)
            self._mark(unit.unit, frame, Outcome.LATE)
            if latency is not None:
                unit.late_latency.add(latency)

    def _add_answer(self, frame: Frame, attempt: Attempt) -> None:
        unit, poll, exception = attempt.unit, attempt.poll, frame.exception
        attempt.outcome = Outcome.ANSWERED if exception is None else Outcome.REFUSED
        self._mark(unit.unit, frame, attempt.outcome)
        unit.answers += 1
        unit.retry_answers += attempt.earlier_tries > 0
        unit.copied_answers += frame.data == attempt.request.data
        unit.reply_bytes += len(frame.data)
        if (latency := frame.latency) is not None:
            self.stats.latency.add(_since(attempt.end, frame) or 0)
            (unit.retry_latency if attempt.earlier_tries else unit.first_try_latency).add(latency)
        if attempt.pause is not None:
            unit.pause_when_answered.add(attempt.pause)
        if exception is not None:
            unit.exceptions[exception] += 1
        if poll:
            poll.answers += 1
            poll.refusal_streak = 0 if exception is None else poll.refusal_streak + 1
            if exception is not None:
                poll.refusals.add(frame)
                poll.longest_refusal_streak = max(poll.longest_refusal_streak, poll.refusal_streak)

    def _add_miss(self, request: Frame) -> None:
        attempt = self._attempt
        if attempt is None or attempt.request is not request:
            return
        unit, is_first_try = attempt.unit, attempt.earlier_tries == 0
        attempt.outcome, self._unanswered = Outcome.MISSED, attempt
        self._mark(unit.unit, request, Outcome.MISSED)
        unit.misses.add(request)
        unit.missed_polls += is_first_try
        unit.misses_with_stray += attempt.has_stray
        unit.misses_after.update(other for other in self._recent_misses(request) if other != unit.unit)
        if attempt.pause is not None:
            unit.pause_when_missed.add(attempt.pause)
        if attempt.poll:
            attempt.poll.misses += 1
        # A master with only this poll cannot be told from one that keeps retrying, so every third try counts.
        run, polls = unit.missing_run, attempt.earlier_tries % 3 == 0
        unit.missing_run = Outage(run.first if run else request, request, (run.polls if run else 0) + polls, False)

    def _take_back_miss(self, attempt: Attempt) -> None:
        unit = attempt.unit
        attempt.outcome = self._unanswered = None
        unit.misses.count -= 1
        unit.misses.examples = [frame for frame in unit.misses.examples if frame is not attempt.request]
        unit.missed_polls -= attempt.earlier_tries == 0
        if attempt.poll:
            attempt.poll.misses -= 1

    def _add_damaged(self, frame: Frame) -> None:
        stats, request, attempt = self.stats, frame.request, self._attempt
        kind = classify(frame.data, request.data if request else None)
        stats.damaged.add(frame)
        stats.damage_kinds[kind] += 1
        stats.overlong += kind is Damage.GARBLED and is_overlong(frame.data, request.data if request else None)
        self._measure_wait(frame)
        suspects = self._recent_misses(frame) if kind is Damage.GARBLED else []
        self._add_garbled_late_reply(frame, suspects)
        if request is None or attempt is None:
            stats.damaged_requests.add(frame)
            stats.damaged_request_kinds[kind] += 1
            stats.damaged_requests_after.update(suspects)
            self._mark(None, frame, Outcome.DAMAGED)
            return
        unit = attempt.unit
        unit.reply_bytes += len(frame.data)
        if attempt.outcome is None:  # one reply may have broken into several records
            attempt.outcome = Outcome.DAMAGED
            unit.damaged.add(frame)
            unit.damage_kinds[kind] += 1
            unit.damaged_after.update(suspects)
            delay, usual = _since(attempt.end, frame), unit.first_try_latency
            if kind is Damage.GARBLED and delay and usual.count >= 3 and delay > 3 * usual.median + 2 * frame.error:
                unit.slow_and_garbled.add(delay)
            self._mark(unit.unit, frame, Outcome.DAMAGED)

    def _add_garbled_late_reply(self, frame: Frame, suspects: list[int]) -> None:
        """Whichever of two colliding frames began first keeps its header."""
        for address in suspects:
            missed = self._aftermath[address][0]
            is_due_anyway = frame.request is not None and frame.request.data[0] == address
            if (
                not is_due_anyway
                and frame.data[2:]
                and frame.data.startswith(reply_start(missed.data)[:3])
                and not is_near_copy(frame.data, missed.data)
            ):
                unit = self.stats.units[address]
                unit.late_and_garbled.add(frame)
                if (latency := _since(missed.end, frame)) is not None:
                    unit.late_latency.add(latency)

    def _add_noise(self, frame: Frame) -> None:
        stats, data, previous, attempt = self.stats, frame.data, self._previous, self._attempt
        is_stray = len(data) == 1 or (len(data) <= 2 * MAX_STRAYS and GLITCH_BYTES.issuperset(data))
        if not is_stray:
            stats.noise.add(frame)
            stats.noise_bytes += len(data)
        elif previous and (previous.kind is not CORRUPT or GLITCH_BYTES.issuperset(data)):
            stats.strays.add(frame)
            stats.stray_values.update(data)
            self._is_after_stray = True
            if attempt and previous is attempt.request and not attempt.has_stray:
                attempt.has_stray = True
                attempt.unit.requests_with_stray += 1

    def _recent_misses(self, frame: Frame) -> list[int]:
        """The units whose late reply could be on the wire now."""

        def is_recent(request: Frame, wait: int | None) -> bool:
            delay = _since(request.end, frame)
            if delay is None or wait is None:
                return frame.n - request.n <= AFTERMATH_FRAMES
            return delay <= AFTERMATH_WAITS * wait

        self._aftermath = {unit: miss for unit, miss in self._aftermath.items() if is_recent(*miss)}
        return list(self._aftermath)

    def _end_outage(self, unit: UnitStats) -> None:
        run, unit.missing_run = unit.missing_run, None
        if run and run.polls >= OUTAGE_POLLS:
            unit.outage_count += 1
            unit.outages.append(run._replace(is_over=True))
            if len(unit.outages) > MOST_OUTAGES:
                unit.outages.remove(min(unit.outages, key=lambda outage: outage.polls))

    def _unit(self, request: Frame) -> UnitStats:
        address = request.data[0]
        unit = self.stats.units.get(address) or self.stats.add_unit(address)
        if request.profile and unit.device is None:
            unit.device = request.profile.id
        return unit

    def _mark(self, unit: int | None, frame: Frame, outcome: Outcome) -> None:
        stats = self.stats
        position = frame.n if frame.start is None or stats.start is None else frame.start - stats.start
        stats.timeline.add(unit, max(0, position), outcome)


def _since(time: int | None, frame: Frame) -> int | None:
    if time is None or frame.start is None:
        return None
    span = frame.start - time
    return None if span < (2 * frame.error if frame.error >= COARSE else 0) else span

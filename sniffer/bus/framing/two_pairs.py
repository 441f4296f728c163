"""Makes one bus of the two pairs of a four-wire line, each heard by an adapter of its own.

Rules:
- Both pairs may speak at once, so each has its own framer. Every byte comes out in one cut, in its pair's order.
- Cuts are merged by when their first bytes arrived. Where the adapters' delays can have turned two round, a reply
  goes after its request.
- A cut waits for `_SKEW`, and for bytes before it that the other framer holds, which is for a bounded time.
- The master's pair is side 0 whichever port it is on. Pairing takes the direction from there, as for a log.
"""

from collections import deque
from collections.abc import Sequence
from math import inf
from operator import itemgetter
from typing import NamedTuple

from dissectors.modbus.matching import NOISE, REQUEST, RESPONSE, answers, direction_by_form
from sniffer.bus.framing.framer import Framer
from sniffer.bus.framing.strict import StrictFramer
from sniffer.model.events import ONE_PAIR, Batch, Chunk, Cut, Gap, Idle
from sniffer.model.line import MILLISECOND, Line

_SKEW = 50 * MILLISECOND  # by which one adapter, or serial server, may be slower than the other
_HOST_JITTER = 2 * MILLISECOND
_MOST_UNANSWERED = 4


class _Heard(NamedTuple):
    cut: Cut
    first: int  # when its first byte arrived
    last: int
    data: bytes  # as an RTU frame

    def answers(self, request: "_Heard") -> bool:
        """Damage may be the reply to anything."""
        return self.cut.kind is not None or answers(self.data, request.data)


class _Pair:
    def __init__(self, line: Line, strict_gap: int | None) -> None:
        self._line, self._strict_gap = line, strict_gap
        self._has_replies = False
        self._framer = self._new_framer()
        self._reads: deque[tuple[int, int]] = deque()  # the time and size of those that the framer holds
        self._used = 0  # of the oldest
        self.cuts: deque[_Heard] = deque()
        self.away_until = -inf

    @property
    def unframed_since(self) -> float:
        return self._reads[0][0] if self._reads else inf

    @property
    def held_since(self) -> float:
        return self.cuts[0].first if self.cuts else self.unframed_since

    def feed(self, chunks: Sequence[Chunk], other: "_Pair") -> None:
        self._reads += [(chunk.time or 0, len(chunk.data)) for chunk in chunks]
        self._take(self._framer.feed(chunks), other)

    def idle(self, now: int, other: "_Pair") -> None:
        self._take(self._framer.idle(now), other)

    def interrupt(self, other: "_Pair") -> None:
        self._take(self._framer.flush(), other)
        self._framer = self._new_framer()
        if self._has_replies:
            self.expect_replies()

    def expect_replies(self) -> None:
        self._has_replies = True
        if isinstance(self._framer, Framer):
            self._framer.expect_replies()

    def _new_framer(self) -> Framer | StrictFramer:
        return Framer(self._line) if self._strict_gap is None else StrictFramer(self._line, self._strict_gap)

    def _take(self, cuts: list[Cut], other: "_Pair") -> None:
        reads = self._reads
        for cut in cuts:
            first = last = reads[0][0]
            self._used += len(cut.data)
            while self._used:
                last, size = reads[0]
                if self._used < size:
                    break
                self._used -= reads.popleft()[1]
            self.cuts.append(_Heard(cut, first, last, cut.rtu_form))
        if isinstance(other._framer, Framer):  # a request tells how long its reply is
            other._framer.saw_frames(cut.data for cut in cuts if cut.kind is None and not cut.envelope)


class TwoPairs:
    """Takes the reads of ports 0 and 1 in the order of their times, and gives events for the pipeline."""

    def __init__(self, line: Line, strict_gap: int | None = None) -> None:
        self._pairs = _Pair(line, strict_gap), _Pair(line, strict_gap)
        self._master: _Pair | None = None
        self._is_master_proven = False
        self._waiting: _Heard | None = None  # the latest request, until something follows on the other pair
        self._unanswered: deque[_Heard] = deque(maxlen=_MOST_UNANSWERED)  # those before it
        self._latencies: dict[int, int] = {}  # each unit's latest, between arrivals
        self._previous: _Heard | None = None
        self._has_missed_request = False  # since a loss, none was heard with both pairs there

    def feed(self, port: int, chunks: Sequence[Chunk]) -> None:
        own, other = self._pairs[port], self._pairs[1 - port]
        other.idle(chunks[0].time or 0, own)
        own.feed(chunks, other)

    def idle(self, now: int) -> Batch:
        """Nothing else has arrived on either port until `now`."""
        one, other = self._pairs
        one.idle(now, other)
        other.idle(now, one)
        out: Batch = []
        while pair := self._next():
            if pair.cuts[0].last + _SKEW >= min(now, self._other(pair).unframed_since):
                break
            out.append(self._release(pair))
        return [*out, Idle(int(min(now, one.held_since, other.held_since)))]

    def lose(self, port: int, gap: Gap) -> Batch:
        """The gap goes straight after this pair's last bytes, or their reply, as a loss may be noticed late."""
        lost, out = self._pairs[port], self.idle(gap.time or 0)
        lost.interrupt(self._other(lost))
        while (lost.cuts or (lost is self._master and self._waiting)) and (pair := self._next()):
            out.append(self._release(pair))
        lost.away_until, self._waiting, self._has_missed_request = inf, None, True
        return [*out, gap]

    def regain(self, port: int, time: int) -> None:
        self._pairs[port].away_until = time

    def flush(self) -> Batch:
        """At the end, or before a gap in both pairs, after which the times may be another clock's."""
        out: Batch = []
        for own in self._pairs:
            own.interrupt(self._other(own))
        while pair := self._next():
            out.append(self._release(pair))
        for own in self._pairs:
            own.away_until = inf if own.away_until == inf else -inf
        self._previous = self._waiting = None
        return out

    def _other(self, pair: _Pair) -> _Pair:
        return self._pairs[pair is self._pairs[0]]

    def _next(self) -> _Pair | None:
        """Whose oldest cut was on the line first."""
        if not self._is_master_proven:
            self._find_master()
        early, late = self._pairs
        if not (early.cuts and late.cuts):
            return early if early.cuts else late if late.cuts else None
        if late.cuts[0].first < early.cuts[0].first:
            early, late = late, early
        if early is self._master:
            return late if self._is_reply_held_up(late, early) else early
        return late if self._is_request_held_up(late.cuts[0], early.cuts[0]) else early

    def _find_master(self) -> None:
        """By the first frame whose form leaves no doubt. A 00 after a request's form may be the end of a reply."""
        forms = [
            (heard.first, form, pair)
            for pair in self._pairs
            for heard in pair.cuts
            if heard.cut.kind is None
            and (form := direction_by_form(heard.data))
            and direction_by_form(heard.data + b"\0") is not RESPONSE
        ]
        if forms:
            _, form, pair = min(forms, key=itemgetter(0))
            self._master, self._is_master_proven = pair if form is REQUEST else self._other(pair), True
            self._other(self._master).expect_replies()

    def _is_request_held_up(self, request: _Heard, reply: _Heard) -> bool:
        """`reply` arrived first. Is it the answer to `request` all the same?"""
        if self._master is None or request.cut.kind is not None:
            return False
        if request.first - reply.first > _SKEW or not reply.answers(request):
            return False
        if reply.cut.kind is not None:  # without a header to go by, only where it can be nobody else's
            return not self._waiting and _may_precede(request, reply)
        if self._waiting and reply.answers(self._waiting):
            # The poll is repeated, and has one reply too few. It may be the first try that got none.
            return _may_precede(request, reply) and not self._is_as_prompt_as_before(reply, self._waiting)
        return _may_precede(request, reply) or not any(map(reply.answers, self._unanswered))

    def _is_reply_held_up(self, units: _Pair, master: _Pair) -> bool:
        """The master's next request arrived first. Had the reply to its last ended before that?"""
        reply, request, waiting = units.cuts[0], master.cuts[0], self._waiting
        if waiting is None or not reply.answers(waiting) or not _may_precede(reply, request):
            return False
        if request.cut.kind is None and not reply.answers(request):
            return True
        # A host that stalls gets several transactions at once, and then there is a reply for the next request too.
        replies, requests = (sum(_may_precede(heard, request) for heard in pair.cuts) for pair in (units, master))
        return replies > max(1, requests) or self._is_as_prompt_as_before(reply, waiting)

    def _is_as_prompt_as_before(self, reply: _Heard, request: _Heard) -> bool:
        usual = self._latencies.get(request.data[0], _SKEW)
        return reply.first - request.last <= usual + 2 * _doubt(reply, request)

    def _release(self, pair: _Pair) -> Cut:
        heard = pair.cuts.popleft()
        kind, notes = heard.cut.kind, heard.cut.notes
        form = direction_by_form(heard.data) if kind is None else None
        if kind is None and not self._is_master_proven and not self._may_be_reply(heard):
            self._master = pair
        is_master, is_reply = pair is self._master, False
        if heard.first <= self._other(pair).away_until:
            # Pairing has no conversation to go by.
            kind, notes = kind or form or (REQUEST if is_master else RESPONSE), (*notes, ONE_PAIR)
        elif not is_master and self._has_missed_request:
            kind = kind or form or RESPONSE
        elif is_master and kind is None:
            self._unanswered += [self._waiting] if self._waiting else []
            self._waiting, self._has_missed_request = heard, False
        elif not is_master and (waiting := self._waiting) and kind is not NOISE and heard.answers(waiting):
            self._latencies[waiting.data[0]] = max(0, heard.first - waiting.last)
            self._waiting, is_reply = None, True
        start, end, error = self._place(heard, is_reply)
        side = None if self._master is None else int(not is_master)
        cut = heard.cut._replace(kind=kind, start=start, end=end, error=error, side=side, notes=notes)
        self._previous = heard._replace(cut=cut)
        return cut

    def _may_be_reply(self, heard: _Heard) -> bool:
        """Where there are only writes, whose replies are copies, the pair that says something new is the master's."""
        earlier = [
            each for each in (self._waiting, self._previous, *self._unanswered) if each and each.cut.kind is None
        ]
        return self._master is not None and (self._has_missed_request or any(map(heard.answers, earlier)))

    def _place(self, heard: _Heard, is_reply: bool) -> tuple[int, int, int]:
        """Its start, end and error. It overlaps the cut before only where their reads show that it did."""
        start, end, previous = heard.cut.start or 0, heard.cut.end or 0, self._previous
        if previous is None:
            return start, end, heard.cut.error
        overlaps = not is_reply and not _may_precede(previous, heard)
        shift = max(0, ((previous.cut.start if overlaps else previous.cut.end) or 0) - start)
        return start + shift, max(end, start + shift), max(heard.cut.error, shift)


def _doubt(one: _Heard, other: _Heard) -> int:
    """How far their arrivals may be out of turn."""
    return min(max(one.cut.error, other.cut.error) + _HOST_JITTER, _SKEW)


def _may_precede(one: _Heard, other: _Heard) -> bool:
    """May `one` have ended before `other` began?"""
    return one.last - other.first <= _doubt(one, other)

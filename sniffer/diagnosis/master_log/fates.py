"""What became of each reply between the wire and the master's program.

Some masters never clear their input, and read a reply many exchanges later. So a reply is looked for in all that the
master got from its request on, until the master is in step again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import accumulate, pairwise

from dissectors.modbus.functions import expects_reply, is_exception, reply_start
from dissectors.modbus.matching import answers
from sniffer.diagnosis.master_log.views import Exchange, replies_in
from sniffer.model.line import MILLISECOND
from sniffer.model.records import Frame

_BACKLOG = 8192  # bytes: twice what a port holds
_TAIL = 4  # a CRC and two bytes more do not come by chance
_SHORTEST_TIMEOUT = 90 * MILLISECOND


class Fate(StrEnum):
    RECEIVED = "received"
    NO_REPLY = "no-reply"
    DAMAGED = "damaged-on-wire"
    ECHOED = "echoed"
    LATE = "late"
    UNSEEN = "unseen"
    CUT_SHORT = "cut-short"
    START_LOST = "start-lost"
    GARBLED = "garbled"
    STRAY = "stray-bytes"
    REJECTED = "rejected"
    BEHIND = "read-later"
    TAP_DEAF = "not-heard-by-tap"
    TAP_GARBLED = "damaged-at-tap"
    OTHER_REPLY = "other-reply"
    ONLY_IN_LOG = "only-in-log"
    ONLY_ON_WIRE = "only-on-wire"
    UNKNOWN = "unknown"


AGREEING = (Fate.RECEIVED, Fate.NO_REPLY, Fate.DAMAGED, Fate.UNKNOWN)


@dataclass(slots=True)
class Pair:
    """One exchange in both views."""

    wire: Exchange
    log: Exchange
    fate: Fate = Fate.UNKNOWN
    is_found: bool = False  # the wire's reply, or its end, is somewhere in what the master got
    is_fresh: bool = True  # the master had nothing left over from earlier

    @property
    def request(self) -> bytes:
        return self.log.request or self.wire.request

    @property
    def unit(self) -> int | None:
        return next(iter(self.request or (self.wire.reply.data if self.wire.reply else b"")), None)

    @property
    def frame(self) -> Frame | None:
        return self.wire.reply or self.wire.first

    @property
    def latency(self) -> int | None:
        return self.wire.reply.latency if self.wire.reply else None


def find_fates(pairs: Sequence[Pair], wire_replies: set[bytes]) -> None:
    """For those whose fate is still unknown."""
    got = b"".join(pair.log.data for pair in pairs)
    starts = list(accumulate((len(pair.log.data) for pair in pairs), initial=0))
    ends, end = [], len(got)
    for pair, start in zip(pairs[::-1], starts[-2::-1], strict=True):
        if pair.wire.reply and (at := pair.log.data.find(pair.wire.reply.data)) >= 0:
            ends.append(start + len(pair.log.data))
            end = start + at
        else:
            ends.append(min(end, start + _BACKLOG))
    earlier, is_fresh = b"", True
    for pair, start, end in zip(pairs, starts, ends[::-1], strict=False):
        pair.is_fresh = is_fresh
        if pair.fate is Fate.UNKNOWN:
            fate = _fate(pair, got[start:end], earlier, wire_replies)
            pair.fate = (
                fate if fate is Fate.RECEIVED or not (pair.wire.is_partial or pair.log.is_partial) else pair.fate
            )
        elif pair.fate is Fate.ONLY_IN_LOG and _is_echoed(pair, pair.log.data):
            pair.fate = Fate.ECHOED
        earlier = (earlier + pair.wire.data)[-_BACKLOG:]
        is_fresh = pair.fate in (Fate.RECEIVED, Fate.NO_REPLY, Fate.UNSEEN, Fate.GARBLED, Fate.TAP_DEAF) or (
            is_fresh and pair.fate is not Fate.BEHIND
        )
    _doubt_beside_damage(pairs)
    _find_lost_in_backlog(pairs)
    _find_late(pairs)


def _fate(pair: Pair, onward: bytes, earlier: bytes, wire_replies: set[bytes]) -> Fate:
    got, heard = pair.log.data, pair.wire.data
    reply = pair.wire.reply.data if pair.wire.reply else b""
    tail_at = onward.find(reply[-_TAIL:]) if reply else -1
    pair.is_found = tail_at >= 0
    if _is_echoed(pair, onward):
        return Fate.ECHOED
    ahead = got.partition(reply[:3])[0] if reply and reply[:3] in got else b""
    has_stray = 0 < len(ahead) <= 3 and pair.is_fresh and ahead not in earlier[-3:] + heard[: heard.find(reply)]
    if reply and reply in got:
        if pair.log.gave_up_at is not None and pair.log.gave_up_at < got.rindex(reply) + len(reply):
            return Fate.CUT_SHORT if pair.log.gave_up_at > got.rindex(reply) else Fate.LATE
        is_rejected = got == reply and not is_exception(reply) and (pair.log.is_rejected or pair.log.gave_up_at)
        return Fate.STRAY if has_stray else Fate.REJECTED if is_rejected and pair.is_fresh else Fate.RECEIVED
    own = (frame for _, frame in replies_in(got) if not pair.request or answers(frame, pair.request))
    if any(frame not in wire_replies and frame not in earlier + heard for frame in own):
        return Fate.OTHER_REPLY if reply else Fate.TAP_GARBLED if heard else Fate.TAP_DEAF
    if not reply:
        return Fate.DAMAGED if heard else Fate.NO_REPLY
    if not got:
        return Fate.LATE if reply in onward else Fate.UNSEEN
    if reply.startswith(got) and pair.is_fresh:
        return Fate.CUT_SHORT
    if has_stray and reply.startswith(got[len(ahead) :]):
        return Fate.STRAY
    if reply in onward:
        return Fate.BEHIND
    if pair.is_found:
        has_start = reply[:3] in onward[max(0, tail_at + _TAIL - len(reply)) : tail_at + 2]
        return Fate.GARBLED if has_start else Fate.START_LOST
    if reply.endswith(got) and pair.is_fresh:
        return Fate.START_LOST
    is_old = len(set(got[:8])) > 2 and got[:8] in earlier and not got.startswith(reply[:3])
    return Fate.BEHIND if is_old or not pair.is_fresh else Fate.GARBLED


def _is_echoed(pair: Pair, onward: bytes) -> bool:
    """Did the master get its own request, whole or in part, and the tap no copy of it?"""
    request, got, heard = pair.request, pair.log.data, pair.wire.data
    if len(request) < _TAIL:
        return False
    if reply_start(request).startswith(request[:6]):  # a write's reply is much like it
        return got.count(request) > max(1, heard.count(request))
    if request in heard:
        return False
    ahead = got.partition(heard)[0] if heard else got
    return request in onward or (len(ahead) >= _TAIL and ahead in request and ahead not in heard)


def _doubt_beside_damage(pairs: Sequence[Pair]) -> None:
    for pair in pairs:
        is_behind_noise = pair.wire.reply and not pair.wire.data.startswith(pair.wire.reply.data)
        if is_behind_noise and pair.fate in (Fate.STRAY, Fate.GARBLED):
            pair.fate = Fate.DAMAGED
    for before, pair in pairwise(pairs):
        if pair.fate is Fate.STRAY and before.fate in (Fate.DAMAGED, Fate.ONLY_IN_LOG, Fate.UNKNOWN):
            pair.fate = Fate.DAMAGED  # the rest of a collision
        # With no requests in the log, its word of a timeout may be about the exchange before.
        is_after_failure = not before.wire.reply or before.wire.data != before.wire.reply.data
        is_own = before.fate in (Fate.RECEIVED, Fate.LATE) and not is_after_failure
        is_own = is_own and (pair.latency or 0) > _SHORTEST_TIMEOUT
        if pair.fate is Fate.LATE and pair.log.gave_up_at == 0 and not pair.log.request and not is_own:
            pair.fate = Fate.RECEIVED
        # On the wire, a write that is sent twice looks like one that is answered.
        is_copy = before.fate is Fate.UNSEEN and before.wire.data == before.request
        if is_copy and (pair.request == before.request or not pair.log.request or not expects_reply(before.request)):
            before.fate = Fate.UNKNOWN


def _find_lost_in_backlog(pairs: Sequence[Pair]) -> None:
    """A master that is behind read the replies on either side of this one, and never this one."""
    sound = [pair for pair in pairs if pair.wire.reply]
    for before, pair, after in zip(sound, sound[1:], sound[2:], strict=False):
        if pair.fate is Fate.BEHIND and not pair.is_found and before.is_found and after.is_found:
            pair.fate, pair.is_fresh = Fate.GARBLED, False


def _find_late(pairs: Sequence[Pair]) -> None:
    """Logs seldom state the timeout. A reply that the master missed is late if it is slower than those it got."""
    received = sorted(pair.latency or 0 for pair in pairs if pair.fate is Fate.RECEIVED and pair.is_fresh)
    slowest = max(_SHORTEST_TIMEOUT, received[len(received) * 99 // 100] if received else 0)
    for pair in pairs:
        if pair.fate is Fate.UNSEEN and (pair.latency or 0) > 0.95 * slowest:
            pair.fate = Fate.LATE
    # A master that is behind waits for no reply. One as slow as a late one would have been late too.
    if late := [pair.latency for pair in pairs if pair.fate is Fate.LATE and pair.latency]:
        limit = max(slowest, 0.9 * min(late))
        for pair in pairs:
            if pair.fate is Fate.BEHIND and (pair.latency or 0) > limit:
                pair.fate = Fate.LATE

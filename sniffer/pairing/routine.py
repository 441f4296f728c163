"""The short cut for routine exchanges: a request, then at once the reply that it calls for, or a refusal.

Nearly all traffic is like that, and this loop takes it several times faster than `Pairer.add` does. It takes only
what `add` would pair with no note and no doubt, and leaves the conversation as `add` would.
"""

from collections.abc import Sequence
from functools import lru_cache

from dissectors.modbus.functions import EXCEPTION_BIT, EXCEPTION_LENGTH, FUNCTIONS, reply_length, reply_start
from sniffer.events import REQUEST, RESPONSE, Bus, CutFields
from sniffer.exchanges import Exchanges, frames_of
from sniffer.line import COARSE, Line
from sniffer.pairing.conversation import Conversation, Exchange
from sniffer.pairing.matching import direction_by_form


def is_settled(talk: Conversation) -> bool:
    """The last request was answered, and nothing is suspected that would make the next frame other than it seems."""
    ended = talk.exchange
    if ended is None or ended.is_open or ended.reply is None or talk.previous is not ended.reply:
        return False
    # There is something to learn from a retry that was answered, once the next request shows that it is over.
    return not (talk.is_out_of_step or talk.triples or talk.habits.echo_streak or ended.retried_after is not None)


def pair_routine(
    talk: Conversation, cuts: Sequence[CutFields], first: int, n: int, line: Line, bus: Bus, patience: int
) -> Exchanges | None:
    """The exchanges from the cut `first` on, in a settled conversation whose latest frame is `n`."""
    assert talk.exchange
    habits, latencies, late_units = talk.habits, talk.habits.latencies, talk.habits.late_latency
    soonest_copy = line.char_time * 3 // 2
    latest_copy = patience if habits.timeout is None else habits.timeout // 2
    # An exchange that could be read backwards needs hindsight, if the next has the same unit and function.
    before = talk.exchange.request.data
    copied = before[:2] if direction_by_form(before) is None else b""
    at, last = first, len(cuts) - 1
    while at < last:
        asked, kind, _, asked_until, asked_error, side, asked_notes = cuts[at]
        data, reply_kind, start, _, error, reply_side, notes = cuts[at + 1]
        if side is not None or reply_side is not None:
            break
        if kind is None:
            if reply_kind is not None:
                break
        elif kind is not REQUEST or reply_kind is not RESPONSE:
            break
        unit, code = asked[0], asked[1]
        if data[0] != unit or not unit or asked_notes or notes or (copied and asked.startswith(copied)):
            break
        if start is None or asked_until is None:
            if start is not asked_until:
                break
            latency = None
        else:
            latency = start - asked_until
            if latency > patience or error >= COARSE or asked_error >= COARSE:
                break
            if unit in late_units and (5 <= code <= 6 or not habits.is_as_prompt_as_before(unit, latency, error)):
                break
        # Register reads and single writes are most of any bus, so they are tested here, without a call.
        if data[1] == code and 3 <= code <= 6 and len(asked) == 8:
            if code <= 4:
                size = data[2]
                if size != 2 * asked[5] or len(data) != size + 5 or asked[4] or not 0 < size <= 250:
                    break
                copied = b""
            elif data != asked:
                break
            else:
                # Sooner than this, a copy may be an echo, and later a retry.
                if kind is None and latency is not None:
                    slowest = max(latencies[unit], default=-1) * 5 // 4
                    if not soonest_copy - max(error, asked_error) <= latency <= min(slowest, latest_copy - 1):
                        break
                copied = asked[:2]
        elif _answers_plainly(data, asked):
            copied = b""
        else:
            break
        if latency is not None:
            latencies[unit].append(latency)
        at += 2
    if at == first:
        return None
    request, reply = frames_of(cuts[at - 2 : at], n + at - first - 1, bus)
    talk.exchange, talk.previous = Exchange(request, request.end, False, reply), reply
    talk.alike.clear()
    return Exchanges(cuts[first:at], reply)


def _answers_plainly(reply: bytes, request: bytes) -> bool:
    expected = _expected_reply(request)
    if expected is None:
        return False
    if len(reply) == EXCEPTION_LENGTH and reply[1] == request[1] | EXCEPTION_BIT:
        return True
    return len(reply) == expected[1] and reply.startswith(expected[0])


@lru_cache(maxsize=4096)
def _expected_reply(request: bytes) -> tuple[bytes, int] | None:
    """For a sound read or write that can only be a request: its reply's start, and its length if that is as clear."""
    if request[1] not in (1, 2, 3, 4, 15, 16) or direction_by_form(request) is not REQUEST:
        return None
    if not FUNCTIONS[request[1]].request.sound(request):
        return None
    length = reply_length(request)
    return reply_start(request), 0 if length == len(request) else length

"""Learns from how each exchange ended. Records are never revised, but what was misread once is read rightly after."""

from sniffer.bus.pairing.conversation import Conversation, Exchange, delay_of
from sniffer.bus.pairing.direction import SHORTEST_TIMEOUT, is_same_wait
from sniffer.bus.pairing.habits import SIGHTINGS
from sniffer.model.line import COARSE, Line
from sniffer.model.records import Frame


def learn(talk: Conversation, ended: Exchange, following: Frame, line: Line) -> None:
    """`following` is the request that ends the exchange."""
    request = ended.request
    if request.start is None or request.error >= COARSE or ended.is_garbled or not ended.asked.expects_reply:
        return
    if ended.asked.by_form is not None:
        talk.alike.clear()
        if ended.is_open:
            _learn_wait(talk, ended, following, line, is_proven=True)
    elif ended.reply:
        _learn_from_answered_copy(talk, ended, ended.reply, following)
    elif ended.is_open:
        _learn_from_unanswered_copy(talk, ended, following, line)


def _learn_wait(talk: Conversation, ended: Exchange, following: Frame, line: Line, *, is_proven: bool) -> None:
    waited = delay_of(following, ended.last_end) or 0
    if waited <= line.frame_gap + max(following.error, SHORTEST_TIMEOUT):
        return
    if following.retry_of is None:
        talk.habits.saw_giving_up(waited, without_retry=ended.request.retry_of is None)
    elif is_proven:
        talk.habits.saw_retry(waited)


def _learn_from_answered_copy(talk: Conversation, ended: Exchange, reply: Frame, following: Frame) -> None:
    request, latency = ended.request, reply.latency or 0
    if ended.retried_after is not None and latency < ended.retried_after // 2:
        talk.habits.saw_retry(ended.retried_after)  # it was answered, so it really was a retry
    # If the capture began with a reply, every request since has passed for the reply to the reply before it.
    pause = delay_of(following, reply.end) or 0
    if request.data[:2] != following.data[:2] or 3 * (pause + following.error // 4) > 2 * latency:
        talk.alike.clear()
        return
    talk.alike.append((request.data, reply.data))
    asked, answered = (set(side) for side in zip(*talk.alike, strict=True))
    is_backwards = len(answered) == 1 and (len(asked) == len(talk.alike) or talk.began_mid_frame)
    if len(talk.alike) >= SIGHTINGS and is_backwards and not talk.has_turned:
        talk.is_out_of_step = talk.has_turned = True


def _learn_from_unanswered_copy(talk: Conversation, ended: Exchange, following: Frame, line: Line) -> None:
    request, habits, before = ended.request, talk.habits, ended.before
    waited, unit = delay_of(following, ended.last_end) or 0, request.data[0]
    talk.alike.clear()
    if before and before.reply and before.request.data == before.reply.data == request.data:
        # One copy too many. After an unanswered first try, it was the late reply to that.
        first_try = talk.overdue[-1] if talk.overdue and talk.overdue[-1].n == before.request.retry_of else None
        if first_try and (latency := delay_of(request, first_try.end)):
            habits.saw_late_reply(unit, latency)
            ended.is_doubtful = True
        # If the second came at once, it was an echo and the third was the reply.
        elif (before.reply.latency or 0) <= line.frame_gap + min(request.error, SHORTEST_TIMEOUT):
            talk.triples += 1
            habits.echo_streak += talk.triples > 1
            ended.is_doubtful = True
        return
    delay = ended.retried_after
    if delay is None or habits.timeout is not None:
        _learn_wait(talk, ended, following, line, is_proven=False)
    elif following.retry_of is not None:
        if is_same_wait(waited, delay, request.error):
            habits.saw_retry(delay)  # three copies, evenly spaced
    elif waited < delay * 4 // 5 - request.error:
        habits.saw_reply(unit, delay)  # the master did not wait for this "retry", so it was a slow reply
    else:
        habits.saw_unproven_retry(unit, delay, request.error)

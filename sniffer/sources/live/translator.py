"""Turns the reader's messages into events on the wall clock, and into words for the user."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from sniffer.model.events import Chunk, Event, Gap, Idle, Marker
from sniffer.model.line import SECOND
from sniffer.sources.live.between_transactions import TransactionWatch
from sniffer.sources.live.clock import Clock
from sniffer.sources.live.messages import Message, Reads, Received, decode_reads, echo_text


class Translator:
    def __init__(self, name: str, ready: Received, say: Callable[[str], None]) -> None:
        self.errors: Counter[str] = Counter()
        self.echoes: Counter[int | None] = Counter()  # how many opens sent how many bytes
        self._name, self._say = name, say
        self._clock, self._transactions = Clock(ready.wall_offset), TransactionWatch()
        self._now = ready.time  # the stamp up to which the port has been watched
        self._far_off_since: int | None = None
        self._ports: Sequence[str] = [name]
        self._lost_at: dict[int, int] = {}  # by side

    def events(self, batch: list[Received]) -> Iterator[Event]:
        for message, stamp, wall_offset, payload, side in batch:
            self._clock.steer(wall_offset)
            if not self._clock.is_far_off:
                self._far_off_since = None
            if message == Message.DATA:
                yield from self._chunks(decode_reads(payload))
            elif message == Message.IDLE:
                self._now = max(self._now, stamp)
                yield from self._step_if_due()
            elif message != Message.PULSE:
                yield from self._news(message, stamp, payload.decode(), side)
        yield Idle(self._clock.time_of(self._now))

    def rest(self) -> Iterator[Event]:
        """What is still held when the messages end."""
        yield from ()

    def _chunks(self, reads: Reads) -> Iterator[Event]:
        time_of = self._clock.time_of
        # A step may come after any read.
        for run in [[read] for read in reads] if self._clock.is_far_off else [reads]:
            yield from [Chunk(time_of(stamp), data) for stamp, data in run]
            self._transactions.hear(run)
            self._now = run[-1][0]
            yield from self._step_if_due()

    def _step_if_due(self) -> Iterator[Gap]:
        if not self._clock.is_far_off:
            return
        if self._far_off_since is None:
            self._far_off_since = self._now
        if self._transactions.is_between(self._now, self._now - self._far_off_since):
            time, size = self._clock.time_of(self._now), self._clock.step()
            self._far_off_since = None
            reason = f"the computer's clock was set {'forward' if size > 0 else 'back'} by {elapsed_text(abs(size))}"
            self._say(f"{reason}; times follow it from here")
            self._transactions.forget()
            yield Gap(time, reason, 0)

    def _news(self, message: int, stamp: int, text: str, side: int) -> Iterator[Event]:
        port = self._ports[side]
        if message == Message.READY:
            self._say(f"listening on {self._name} at {text}")
            yield Idle(self._clock.time_of(stamp))
        elif message == Message.LOST:
            self._lost_at[side] = stamp
            self._say(f"lost {port}: {text}; waiting for it to come back")
            yield self._gap(stamp, f"lost {port}: {text}")
        elif message == Message.BACK:
            name = "" if text in ("", port) else f" as {text}"
            span = f" after {elapsed_text(stamp - self._lost_at.pop(side))}" if side in self._lost_at else ""
            self._now = stamp
            self._say(remark := f"{port} is back{name}{span}")
            # The gap was saved when it began, so its end is a record of its own.
            yield Marker(self._clock.time_of(stamp), remark, 0)
        elif message == Message.ECHOED:
            self.echoes[count := json.loads(text)] += 1
            yield Marker(self._clock.time_of(stamp), echo_text(count), 0)
        elif message == Message.STALLED:
            self._say(reason := f"the computer slept or stalled for {elapsed_text(int(text))}")
            yield self._gap(stamp, reason)
        elif message == Message.DROPPED:
            self._say(f"dropped {text} bytes: the output was blocked for too long")
            yield self._gap(stamp, "the output was blocked for too long", int(text))
        elif message == Message.ERRORS:
            self._count_errors(json.loads(text))
        else:
            self._say(text)

    def _gap(self, stamp: int, reason: str, lost_bytes: int | None = None) -> Gap:
        self._transactions.forget()
        self._now = max(self._now, stamp)
        return Gap(self._clock.time_of(stamp), reason, lost_bytes)

    def _count_errors(self, new: dict[str, int]) -> None:
        if new.get("overrun") and not self.errors["overrun"]:
            self._say("the adapter or its driver overran and lost bytes, so some damage is not the bus's")
        self.errors.update(new)


def elapsed_text(span: int) -> str:
    if (seconds := round(span / SECOND, 1)) < 60:
        return f"{seconds} s"
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return " ".join(
        f"{count} {unit}" for count, unit in ((days, "d"), (hour, "h"), (minute, "min"), (second, "s")) if count
    )

"""A request with what became of it. Bytes that belong to no request stand as a transaction of their own."""

from dataclasses import dataclass
from enum import StrEnum

from dissectors.modbus.access import Span, read_span, write_span
from dissectors.modbus.matching import Kind
from dissectors.notes import Note
from dissectors.values import Value
from sniffer.model.records import Frame


class Status(StrEnum):
    OK = "ok"
    EXCEPTION = "exception"
    LATE = "late"
    NO_RESPONSE = "no-response"
    DAMAGED = "damaged"
    NOISE = "noise"
    BROADCAST = "broadcast"
    WAITING = "waiting"
    UNPAIRED = "unpaired"  # a reply whose request was not heard


FAILURES = frozenset({Status.EXCEPTION, Status.LATE, Status.NO_RESPONSE, Status.DAMAGED})


@dataclass(slots=True)
class Transaction:
    first: Frame
    reply: Frame | None = None  # intact or damaged
    echo: Frame | None = None
    is_unanswered: bool = False  # in time; a late reply may still have come

    @property
    def frames(self) -> list[Frame]:
        return [frame for frame in (self.first, self.echo, self.reply) if frame]

    @property
    def status(self) -> Status:
        last = self.reply or self.first
        if not last.is_intact:
            return Status.NOISE if last.kind is Kind.NOISE else Status.DAMAGED
        if self.is_unanswered:
            return Status.LATE if self.reply else Status.NO_RESPONSE
        if last.exception is not None:
            return Status.EXCEPTION
        if last.kind is Kind.REQUEST:
            return Status.WAITING if last.expects_reply else Status.BROADCAST
        return Status.OK if last.request else Status.UNPAIRED

    @property
    def latency(self) -> int | None:
        return (self.reply or self.first).latency

    @property
    def notes(self) -> list[Note]:
        return [note for frame in self.frames for note in frame.notes]

    @property
    def request(self) -> Frame | None:
        return self.first if self.first.kind is Kind.REQUEST else self.first.request

    def spans(self) -> list[Span]:
        request = self.request
        return [span for span in (read_span(request.data), write_span(request.data)) if span] if request else []

    def values(self) -> list[Value]:
        return [value for frame in self.frames for value in frame.values()]

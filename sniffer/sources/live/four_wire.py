"""Turns the messages about two ports into the events of one bus, and tells the user when they make none."""

from collections.abc import Callable, Iterator, Sequence

from dissectors.modbus.matching import RESPONSE, direction_by_form
from sniffer.bus.framing.two_pairs import TwoPairs
from sniffer.model.events import Chunk, Cut, Event, Gap, Idle
from sniffer.model.line import SECOND
from sniffer.sources.live.in_order import InOrder
from sniffer.sources.live.messages import Message, Received
from sniffer.sources.live.translator import Translator

_SILENT_FOR = 3 * SECOND  # after the other port's first bytes
_SAMPLE = 8  # frames


class FourWireTranslator(Translator):
    def __init__(
        self, name: str, ready: Received, say: Callable[[str], None], ports: Sequence[str], pairs: TwoPairs
    ) -> None:
        super().__init__(name, ready, say)
        self._ports, self._pairs, self._order = ports, pairs, InOrder(ready)
        self._first_heard: dict[int, int] = {}  # by side
        self._has_told_of_silence = False
        self._sample: list[Cut] | None = []

    def events(self, batch: list[Received]) -> Iterator[Event]:
        return self._merged(self._order.take(batch))

    def rest(self) -> Iterator[Event]:
        yield from self._merged(self._order.rest())
        yield from self._pairs.flush()
        self._tell_of_silence(0)

    def _merged(self, items: list[Received]) -> Iterator[Event]:
        pairs = self._pairs
        for item in items:
            chunks: list[Chunk] = []
            for event in super().events([item]):
                if isinstance(event, Chunk):
                    chunks.append(event)
                    continue
                if chunks:
                    pairs.feed(item.side, chunks)
                    chunks = []
                if isinstance(event, Idle):
                    yield from self._watched(pairs.idle(event.time or 0))
                elif not isinstance(event, Gap):
                    yield event
                elif item.message in (Message.LOST, Message.STALLED):
                    yield from pairs.lose(item.side, event)
                else:
                    yield from (*pairs.flush(), event)
            if item.message in (Message.BACK, Message.STALLED):
                span = int(item.payload) if item.message == Message.STALLED else 0
                pairs.regain(item.side, self._clock.time_of(item.time) + span)
            elif item.message == Message.DATA:
                self._first_heard.setdefault(item.side, item.time)
            self._has_told_of_silence |= item.message == Message.LOST and item.side not in self._first_heard
        self._tell_of_silence(_SILENT_FOR)

    def _tell_of_silence(self, after: int) -> None:
        if len(self._first_heard) == 1 and not self._has_told_of_silence:
            ((side, since),) = self._first_heard.items()
            if self._now - since >= after:
                self._has_told_of_silence = True
                self._say(
                    f"no bytes on {self._ports[1 - side]}, though {self._ports[side]} has some: check that its "
                    "adapter is on the other pair; if it is, and that is the units' pair, no unit answers"
                )

    def _watched(self, events: list[Event]) -> list[Event]:
        """A request may come back as an echo, but both ports have a reply only if they are on the same wires."""
        if self._sample is not None:
            self._sample += [event for event in events if isinstance(event, Cut) and event.kind is None]
            if len(self._sample) >= _SAMPLE:
                one, other = ({cut.data for cut in self._sample if cut.side == side} for side in (0, 1))
                self._sample = None
                if any(direction_by_form(data) is RESPONSE for data in one & other):
                    self._say(
                        f"{self._name} hear the same replies, so each counts twice: they are on the same pair, "
                        "or the bus has two wires and needs only one of them"
                    )
        return events

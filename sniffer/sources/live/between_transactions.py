"""Finds a moment between two transactions, at which a step of the clock parts no request from its reply."""

from collections import deque
from collections.abc import Iterable, Iterator

from dissectors.modbus.crc import MAX_FRAME, MIN_FRAME, is_intact
from dissectors.modbus.matching import Kind, answers, direction_by_form
from sniffer.bus.framing.context import MAX_STRAYS
from sniffer.bus.pairing.pairer import FIRST_WAIT
from sniffer.model.line import SECOND

_TAIL = 2 * MAX_FRAME + MAX_STRAYS
# Some buses never offer the best moment. After waiting this long, a worse one will do.
_ACCEPT_LIKELY_AFTER = 3 * SECOND  # a write's reply equals its request, but so do an echo and a retry
_ACCEPT_ANY_FRAME_AFTER = 10 * SECOND
_ACCEPT_ANYWHERE_AFTER = 20 * SECOND


class TransactionWatch:
    def __init__(self) -> None:
        self._reads: deque[tuple[int, bytes]] = deque(maxlen=_TAIL)

    def hear(self, reads: Iterable[tuple[int, bytes]]) -> None:
        self._reads.extend(reads)

    def forget(self) -> None:
        """Nothing is paired across a gap anyway."""
        self._reads.clear()

    def is_between(self, now: int, waited: int) -> bool:
        """Is this a moment to take, after the latest read, for one who has `waited` for it?"""
        if not self._reads or now - self._reads[-1][0] > FIRST_WAIT or waited >= _ACCEPT_ANYWHERE_AFTER:
            return True
        tail = b"".join([data for _, data in self._reads])[-_TAIL:]
        for last in _frames_ending(tail):
            if waited >= _ACCEPT_ANY_FRAME_AFTER:
                return True
            for strays in range(MAX_STRAYS + 1):
                for request in _frames_ending(tail[: -len(last) - strays]):
                    forms = direction_by_form(request), direction_by_form(last)
                    if forms[0] is Kind.RESPONSE or forms[1] is Kind.REQUEST or not answers(last, request):
                        continue
                    if any(forms):
                        return True
                    if waited >= _ACCEPT_LIKELY_AFTER:
                        # A write comes twice. In a longer run, only the pauses show which is the reply.
                        is_pair = request == last and not tail.endswith(3 * last)
                        return is_pair or self._is_longer_silence(now, len(last))
        return False

    def _is_longer_silence(self, now: int, size: int) -> bool:
        """Has it been silent for longer than it took the last `size` bytes to follow those before them?"""
        latest = self._reads[-1][0]
        for time, data in reversed(self._reads):
            if (size := size - len(data)) < 0:
                return now - latest > latest - time
        return False


def _frames_ending(data: bytes) -> Iterator[bytes]:
    return filter(is_intact, (data[-size:] for size in range(MIN_FRAME, min(MAX_FRAME, len(data)) + 1)))

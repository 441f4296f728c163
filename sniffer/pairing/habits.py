"""What the bus has shown about its timing. Where bytes cannot tell a reply from a retry, this does."""

from collections import defaultdict, deque

from sniffer.line import MILLISECOND

_MEMORY = 16
# Until the master has shown its timeout, a reply is expected within these times, or a few usual latencies.
_WAIT_ON_UNKNOWN_BUS = 450 * MILLISECOND
_WAIT_FOR_LIVE_UNIT = 240 * MILLISECOND
_WAIT_FOR_UNHEARD_UNIT = 90 * MILLISECOND
_LATENCY_MARGIN = 3
# An adapter that hears its own master must show it this often before untimed copies count as echoes.
_ECHOES_TO_BE_SURE = 3


class Habits:
    def __init__(self) -> None:
        self._latencies: defaultdict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_MEMORY))
        self._late_latency: dict[int, int] = {}
        self._timeouts: deque[int] = deque(maxlen=_MEMORY)
        self.timeout: int | None = None
        self.echo_streak = 0  # transactions in a row whose request was heard twice

    @property
    def surely_echoes(self) -> bool:
        return self.echo_streak >= _ECHOES_TO_BE_SURE

    def saw_reply(self, unit: int, latency: int) -> None:
        self._latencies[unit].append(latency)

    def saw_late_reply(self, unit: int, latency: int) -> None:
        self._late_latency[unit] = latency

    def forget_last_reply(self, unit: int) -> None:
        if self._latencies[unit]:
            self._latencies[unit].pop()

    def saw_timeout(self, waited: int) -> None:
        # A wait may include a pause between polls, so the short ones are nearest to the timeout.
        self._timeouts.append(waited)
        self.timeout = sorted(self._timeouts)[len(self._timeouts) // 4]

    def is_in_time(self, unit: int, delay: int, error: int) -> bool:
        """Would the master still be waiting for `unit`, this long after its request?"""
        slowest = max(self._latencies[unit], default=None)
        if slowest is not None and delay <= slowest * 9 // 8:
            return True
        if self.timeout is not None:
            # Both times span two frames' errors, but errors must not eat a short timeout.
            return delay < self.timeout - min(self.timeout // 8 + 3 * error, self.timeout // 2)
        if slowest is not None:
            return delay < max(_WAIT_FOR_LIVE_UNIT, _LATENCY_MARGIN * slowest + error)
        others = [max(latencies) for latencies in self._latencies.values() if latencies]
        if not others:
            return delay < _WAIT_ON_UNKNOWN_BUS
        return delay < max(_WAIT_FOR_UNHEARD_UNIT, _LATENCY_MARGIN * max(others)) + error

    def is_slow(self, unit: int, delay: int, error: int) -> bool:
        """Could this be a timeout, going by the unit's replies so far?"""
        latencies = self._latencies[unit] or [max(other, default=0) for other in self._latencies.values()]
        return any(latencies) and delay > max(_WAIT_FOR_UNHEARD_UNIT, 2 * max(latencies) + error)

    def is_as_late_as_before(self, unit: int, delay: int, error: int) -> bool:
        late = self._late_latency.get(unit)
        return late is not None and abs(delay - late) <= late // 5 + error

    def is_as_prompt_as_before(self, unit: int, delay: int, error: int) -> bool:
        latencies = self._latencies[unit]
        return bool(latencies) and min(latencies) // 2 - error <= delay <= max(latencies) * 3 // 2 + error

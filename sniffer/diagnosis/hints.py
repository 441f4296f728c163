"""What to tell the user, within seconds, when a live capture yields nothing."""

from collections.abc import Iterable, Mapping

from sniffer.model.events import Gap
from sniffer.model.line import SECOND
from sniffer.model.records import Frame, Record

_FIRST_SILENCE = 3 * SECOND
_LATER_SILENCE = 10 * SECOND  # or three times the longest that this bus has shown
_NO_FRAMES_FOR = 2 * SECOND
_NO_FRAMES_IN = 16  # bytes


class Hints:
    def __init__(self) -> None:
        self.current: str | None = None
        self._heard_at: int | None = None
        self._longest_silence: int | None = None  # None until something is heard
        self._unframed_since: int | None = None
        self._unframed = 0

    def update(self, now: int, records: Iterable[Record], errors: Mapping[str, int]) -> str | None:
        """A hint that has just become true. `errors` are the driver's counts, where it has them."""
        if self._heard_at is None:
            self._heard_at = now
        for record in records:
            if isinstance(record, Frame):
                self._longest_silence = max(self._longest_silence or 0, now - self._heard_at)
                self._heard_at = now
                self._unframed = 0 if record.is_intact else self._unframed + len(record.wire)
                self._unframed_since = None if record.is_intact else self._unframed_since or now
            elif isinstance(record, Gap):  # the clock may have stepped
                self._heard_at, self._unframed_since = now, None
        previous, self.current = self.current, self._hint(now, now - self._heard_at, errors)
        return self.current if self.current != previous else None

    def _hint(self, now: int, silence: int, errors: Mapping[str, int]) -> str | None:
        if self._unframed >= _NO_FRAMES_IN and now - (self._unframed_since or now) >= _NO_FRAMES_FOR:
            if errors.get("parity") and not errors.get("framing"):
                return "bytes but no frames, and the driver counts parity errors: check --line"
            counted = ", and the driver counts framing errors" if errors.get("framing") else ""
            return f"bytes but no frames{counted}: check the baud rate (--baud auto) and parity, or swap A and B"
        if self._longest_silence is None:
            if silence >= _FIRST_SILENCE:
                return "no bytes so far: check that A and B are connected and that the master is polling"
        elif silence >= max(_LATER_SILENCE, 3 * self._longest_silence):
            return "the bus has gone silent: check the tap's leads, and that the master is still polling"
        return None

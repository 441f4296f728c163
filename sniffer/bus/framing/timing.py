"""How exact a source's times are, and when a run of bytes was on the wire.

A silence that seems to be inside an intact frame was made by the receiver, unless `pauses` shows otherwise.
The size of those false silences is the source's `slack`: the error of its times, and the least silence
that can be believed.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from operator import sub

from dissectors.modbus.envelope import ASCII
from dissectors.modbus.matching import Kind
from dissectors.notes import Note
from sniffer.bus.framing.exact import Exactness
from sniffer.bus.framing.pauses import Pause, Pauses
from sniffer.bus.framing.window import Window
from sniffer.model.events import Chunk, Cut
from sniffer.model.line import ASCII_PAUSE, MILLISECOND, SECOND, Line

# Assumed until the reads show better: a USB adapter's 16 ms timer, and some jitter.
_WORST_ASSUMED_SLACK = 20 * MILLISECOND
_HOST_JITTER = 2 * MILLISECOND
_SAMPLES = 128
# A frame's edge is timed from this many reads: enough to drop jitter, too few for a wrong setting to add up.
_EDGE_READS = 3
# Makes a `Cut` from all of its fields in half the time of its own constructor.
_new = tuple.__new__


class Timing:
    def __init__(self, line: Line, window: Window) -> None:
        self._window = window
        self._char_time = line.char_time
        self._frame_gap = line.frame_gap
        self._exactness = Exactness(line)
        self._pauses = Pauses(window)
        self._longest_pause = line.longest_pause
        self._recent: deque[Chunk] = deque(maxlen=_SAMPLES)
        self._unweighed_reads = 0
        self._assumed = _WORST_ASSUMED_SLACK
        self._false_gaps: deque[int] = deque(maxlen=_SAMPLES)
        self._unweighed_gaps = 0
        self._measured = 0
        self._usual_delay = 0  # of a frame's last read, where a receiver always waits the same time
        self._full_read = 0  # the size that such a receiver hands over without waiting
        self._last_end: int | None = None
        self._last_intact = False
        self.slack = self._held = self._suspect = 0
        self._update()

    @property
    def is_fine(self) -> bool:
        """Does every gap between frames show?"""
        return bool(self._recent) and self._window.clear_gap + self.slack < self._frame_gap

    def observe(self, chunks: list[Chunk]) -> None:
        """Bound the slack from the reads alone, for a line that has no intact frames to learn from."""
        if chunks[0].time is None:
            return
        self._exactness.observe(chunks, self._window.gaps)
        self._recent.extend(chunks[-_SAMPLES:])
        self._unweighed_reads += len(chunks)
        if len(self._recent) < 2 or self._unweighed_reads < len(self._recent) // 4:
            return
        self._unweighed_reads = 0
        times = [chunk[0] or 0 for chunk in self._recent]
        intervals = sorted(map(sub, times[1:], times))
        sizes = sorted([len(chunk[1]) for chunk in self._recent])
        # A receiver holds bytes back for no longer than its short intervals, or than its reads take to fill.
        held = max(intervals[len(intervals) // 10], sizes[len(sizes) // 2] * self._char_time)
        self._assumed = min(held - self._char_time, _WORST_ASSUMED_SLACK)
        self._update()

    def cut(self, start: int, end: int, kind: Kind | None) -> Cut:
        """The bytes from `start` to `end` with their times. Call it in bus order.

        This runs for every frame, so it compares where `min` and `max` would take three times as long.
        """
        window, char_time, error = self._window, self._char_time, self.slack
        data, ends, times = window.data[start:end], window.ends, window.times
        if not ends:
            return _new(Cut, (data, kind, None, None, 0, None, (), None))
        first = bisect_right(ends, start)  # the reads that brought the bytes
        last = bisect_left(ends, end, first)
        pause = max(window.gaps[first + 1 : last + 1]) if last > first else 0
        if self._exactness.is_exact:
            return self._exact_cut(data, kind, first, last, pause)
        # No byte is read before it has arrived, so each read gives a latest possible start.
        began = times[first] - (ends[first] - start) * char_time
        notes: tuple[Note, ...] = ()
        if first == last:
            began = self._before_delay(began, first, end, kind)
            ended = began + (end - start) * char_time
        else:
            ended = times[last] - (ends[last] - end) * char_time
            step = 1
            while step < _EDGE_READS and first + step <= last:
                if (bound := times[first + step] - (ends[first + step] - start) * char_time) < began:
                    began = bound
                if (bound := times[last - step] - (ends[last - step] - end) * char_time) < ended:
                    ended = bound
                step += 1
            if kind is None:
                self._pauses.history.append((data, pause))
                if pause > self._suspect and (real := self._pauses.find(first, last, self._suspect, self._held)):
                    ended, notes = self._after_pause(real, last, end)
                    error = self.slack
                else:
                    self._learn(pause, last)
                    if pause > error:
                        error = pause
                    if (missing := (end - start) * char_time - (ended - began)) > error:
                        error = missing
        last_end = self._last_end
        if last_end is not None and began < last_end:
            # Faster than the line allows: a virtual port, a wrong baud rate or a stalled host.
            error = max(error, last_end - began)
            began = last_end
        if ended < began:
            ended = began
        self._last_end, self._last_intact = ended, kind is None
        return _new(Cut, (data, kind, began, ended, error, None, notes, None))

    def cut_ascii(self, start: int, end: int, kind: Kind | None) -> Cut:
        """Its sender may pause anywhere, so its silences teach nothing about the receiver."""
        cut, window = self.cut(start, end, Kind.NOISE)._replace(kind=kind, envelope=ASCII), self._window
        first, last = bisect_right(window.ends, start), bisect_left(window.ends, end)
        if cut.end is None or first == last:
            return cut
        latest = window.times[last] - (window.ends[last] - end) * self._char_time
        if latest - cut.end > self._suspect:  # the reads before a pause do not time the end
            self._last_end = latest
        pause, notes = max(window.gaps[first + 1 : last + 1]), []
        if kind is None and pause > ASCII_PAUSE + self._suspect:
            text = f"{pause / SECOND:.1f} s of silence inside it; Modbus ASCII allows {ASCII_PAUSE // SECOND} s"
            notes.append(Note("pause-in-frame", text))
        return cut._replace(end=self._last_end, notes=tuple(notes))

    def _after_pause(self, pause: Pause, last: int, end: int) -> tuple[int, tuple[Note, ...]]:
        """The end of a frame with a real pause in it, and its note."""
        if self._measured > pause.limit:  # earlier pauses were blamed on the receiver
            self._false_gaps = deque((gap for gap in self._false_gaps if gap <= pause.limit), maxlen=_SAMPLES)
            self._weigh_false_gaps()
        window, reads = self._window, range(pause.read, last + 1)[-_EDGE_READS:]
        ended = min(window.times[read] - (window.ends[read] - end) * self._char_time for read in reads)
        return ended, self._exactness.violations(None, pause.length)

    def _exact_cut(self, data: bytes, kind: Kind | None, first: int, last: int, pause: int) -> Cut:
        """Each byte has its own time, and a silence inside a frame was really on the wire."""
        window = self._window
        began, ended = window.times[first] - self._char_time, window.times[last]
        gap = None if self._last_end is None else began - self._last_end
        notes = self._exactness.violations(gap if self._last_intact else None, pause) if kind is None else ()
        overlap = -gap if gap and gap < 0 else 0
        error = max(self.slack, overlap, self._exactness.jitter)
        self._last_end, self._last_intact = ended, kind is None
        return _new(Cut, (data, kind, began + overlap, ended, error, None, notes, None))

    def _before_delay(self, latest: int, read: int, end: int, kind: Kind | None) -> int:
        """The likely start of bytes that all came in one read, which waited in the receiver."""
        ends, measured = self._window.ends, self._measured
        size = ends[read] - (ends[read - 1] if read else self._window.start_of(0))
        if self._usual_delay:
            delay = self._usual_delay if size < self._full_read else 0
        else:
            unexplained = measured - size * self._char_time
            delay = unexplained // 2 if unexplained > 0 else 0
        if ends[read] - end >= 4 and measured > self._frame_gap:
            latest -= self._frame_gap  # another frame followed in the same read
        likely, earliest = latest - delay, self._last_end
        if earliest is None:
            return likely
        if kind is None and self._last_intact:
            earliest += self._frame_gap
        if latest < earliest:
            earliest = latest
        return likely if likely > earliest else earliest

    def _learn(self, false_gap: int, last: int) -> None:
        self._false_gaps.append(false_gap)
        self._unweighed_gaps += 1
        if false_gap > self._measured or self._unweighed_gaps > len(self._false_gaps) // 8:
            self._weigh_false_gaps()
            self._full_read = self._window.ends[last - 1] - self._window.start_of(last - 1)

    def _weigh_false_gaps(self) -> None:
        self._unweighed_gaps = 0
        gaps = sorted(self._false_gaps) or [0]
        # The worst few are stalls of the host. They are in their own frame's error, and blind nothing else.
        self._measured = max(0, gaps[-1 - len(gaps) // 32])
        median = gaps[len(gaps) // 2]
        self._usual_delay = median if len(gaps) >= 8 and 5 * median > 4 * self._measured else 0
        self._update()

    def _update(self) -> None:
        self.slack = max(self._assumed, self._measured)
        self._held = max(0, self._assumed) + self._char_time
        # Only a longer silence inside a frame may be its sender's.
        self._suspect = 2 * max(0, self._assumed) + self._longest_pause + _HOST_JITTER
        self._window.clear_gap = self.slack * 5 // 4 + self._char_time * 3 // 2

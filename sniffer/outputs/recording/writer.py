"""Saves records as pcapng or pcap. Each batch goes to the operating system at once, in whole blocks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

from dissectors.modbus.matching import Kind
from sniffer.bus.pairing.pairer import FIRST_WAIT, LONGEST_WAIT
from sniffer.model.events import ONLY_BUS, Bus, Gap, Idle, Marker
from sniffer.model.records import Frame, NoResponse, Record, bus_of
from sniffer.outputs.recording.block_file import STANDARD_OUTPUT as STANDARD_OUTPUT
from sniffer.outputs.recording.block_file import BlockFile, unpacked_name
from sniffer.outputs.wording import full_meaning, time_quality
from sniffer.sources.files.packets import exported_pdu, pcap, pcapng
from sniffer.sources.files.packets.exported_pdu import Settings


class Writer(Protocol):
    """One file, a series of them, or a trigger in front of either."""

    @property
    def path(self) -> str: ...

    def write(self, records: Iterable[Record], now: int | None = None, unframed: Frame | None = None) -> None:
        """A live source has been watched until `now`. `unframed` stands for bytes that are in no record yet."""

    def settle(self) -> None:
        """No frame will follow soon."""

    def close(self, time_error: int | None) -> None: ...


class CaptureWriter:
    def __init__(
        self,
        path: str,
        source: str,
        settings: Settings,
        *,
        overwrite: bool = False,
        make_room: Callable[[], bool] = lambda: False,
    ) -> None:
        """`make_room` is asked when the disk is full, and says whether it has freed anything."""
        self.path = path
        self.settings = settings
        self._is_empty = True
        self._encoder = pcap.Encoder() if unpacked_name(path).lower().endswith(".pcap") else pcapng.Encoder()
        self._latest_end: int | None = None
        self._latest_packet = 0
        self._ends_with_silence = self._has_buses = False
        self._unanswered: list[NoResponse] = []  # the latest records, all of one bus among several
        self._run = range(0)  # the n of the latest frames that were written with none left out between them
        header = self._encoder.header(source, settings)
        self._file = BlockFile(path, overwrite, make_room)
        self._file.add(header)
        self.flush()

    @property
    def size(self) -> int:
        return self._file.size

    def write(self, records: Iterable[Record], now: int | None = None, unframed: Frame | None = None) -> None:
        for record in records:
            self.add(record)
        self.flush(unframed)

    def add(self, record: Record) -> None:
        """It counts in `size` at once, and is written by `flush`."""
        if isinstance(record, NoResponse) and not record.is_at_close:
            # A missing reply is not a packet, if reading finds it again from the next frame on its bus.
            self._ends_with_silence = not self._has_buses
            if self._has_buses:
                self._save_unanswered(but_for=record.request.bus)
                self._unanswered.append(record)
            return
        self._save_unanswered(but_for=record.bus if isinstance(record, Frame) else None)
        self._unanswered.clear()
        self._has_buses = self._has_buses or bus_of(record) != ONLY_BUS
        if isinstance(record, Frame):
            self._latest_end = record.end
            if record.kind is not Kind.NOISE:
                self._ends_with_silence = False
            self._run = range(self._run.start if record.n == self._run.stop else record.n, record.n + 1)
        comment = full_meaning(record) if self._encoder.has_comments else ""
        if isinstance(record, Marker):
            record = replace(record, frame=record.frame - self._run[-1] if record.frame in self._run else 0)
        self._add_packet(record, comment)

    def flush(self, unframed: Frame | None = None) -> None:
        """`unframed` ends the file until the next flush, which writes over it."""
        self._save_unanswered()
        tail = b""
        if unframed:
            tail = self._encoder.packet(
                exported_pdu.pack(unframed, self.settings, is_first=self._is_empty), "bytes that were not yet framed"
            )
        self._file.flush(tail)

    def settle(self) -> None:
        """No later frame shows that the last request's wait ran out, so an empty packet does."""
        if self._latest_end is not None:
            self.saw_silence_until(self._latest_end + LONGEST_WAIT + 1)

    def saw_silence_until(self, time: int) -> None:
        if self._ends_with_silence and self._latest_end is not None and time - self._latest_end > FIRST_WAIT:
            self._ends_with_silence = False
            self._add_packet(Idle(min(time, self._latest_end + LONGEST_WAIT + 1)), "still no response")

    def go_on_from(self, previous: "CaptureWriter") -> None:
        """The file before this one may have the frame that a marker is for."""
        self._run = previous._run

    def interrupt(self, reason: str, time: int | None) -> None:
        """A gap that began nobody knows when. Only its packet has a time, which keeps the packets in order."""
        self._latest_packet = max(self._latest_packet, time or 0)
        self.add(Gap(None, reason))

    def close(self, time_error: int | None) -> None:
        self.settle()
        self.end(time_error)

    def end(self, time_error: int | None) -> None:
        """Closes a file that another goes on from."""
        try:
            self._save_unanswered()
            self._file.add(self._encoder.footer(self._latest_packet, time_quality(time_error)))
            self.flush()
        finally:
            self._file.close()

    def fileno(self) -> int:
        return self._file.fileno()

    def _save_unanswered(self, but_for: Bus | None = None) -> None:
        """Where the time on another bus ended a wait, the place depends on bytes that were not yet framed."""
        if self._unanswered and self._unanswered[0].request.bus != but_for:
            for record in self._unanswered:
                self._add_packet(record, full_meaning(record) if self._encoder.has_comments else "")
            self._unanswered.clear()

    def _add_packet(self, item: Record | Idle, comment: str) -> None:
        packet = exported_pdu.pack(item, self.settings, is_first=self._is_empty)
        self._is_empty = False
        if packet.time > self._latest_packet:
            self._latest_packet = packet.time
        elif isinstance(item, NoResponse) or (isinstance(item, Gap) and item.time is None):
            packet = packet._replace(time=self._latest_packet)
        self._file.add(self._encoder.packet(packet, comment))

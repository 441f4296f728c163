"""Saves records as pcapng or pcap. Each batch goes to the operating system at once, in whole blocks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

from sniffer.events import ONLY_BUS, Gap, Idle, Kind, Marker
from sniffer.formats import exported_pdu, pcap, pcapng
from sniffer.formats.block_file import STANDARD_OUTPUT as STANDARD_OUTPUT
from sniffer.formats.block_file import BlockFile, unpacked_name
from sniffer.formats.exported_pdu import Settings
from sniffer.output.wording import full_meaning, time_quality
from sniffer.pairing.pairer import FIRST_WAIT, LONGEST_WAIT
from sniffer.records import Frame, NoResponse, Record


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
        self.settings: Settings | None = settings  # until they have gone into the first packet
        self._encoder = pcap.Encoder() if unpacked_name(path).lower().endswith(".pcap") else pcapng.Encoder()
        self._latest_end: int | None = None
        self._latest_packet = 0
        self._ends_with_silence = False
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
        if isinstance(record, Frame):
            self._latest_end = record.end
            if record.kind is not Kind.NOISE:
                self._ends_with_silence = False
            self._run = range(self._run.start if record.n == self._run.stop else record.n, record.n + 1)
        elif isinstance(record, NoResponse) and not record.is_at_close:
            # A missing reply is not a packet. Reading finds it again from the frames around it.
            self._ends_with_silence = record.request.bus == ONLY_BUS
            return
        comment = full_meaning(record) if self._encoder.has_comments else ""
        if isinstance(record, Marker):
            record = replace(record, frame=record.frame - self._run[-1] if record.frame in self._run else 0)
        self._add_packet(record, comment)

    def flush(self, unframed: Frame | None = None) -> None:
        """`unframed` ends the file until the next flush, which writes over it."""
        tail = b""
        if unframed:
            tail = self._encoder.packet(exported_pdu.pack(unframed, self.settings), "bytes that were not yet framed")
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
            self._file.add(self._encoder.footer(self._latest_packet, time_quality(time_error)))
            self.flush()
        finally:
            self._file.close()

    def fileno(self) -> int:
        return self._file.fileno()

    def _add_packet(self, item: Record | Idle, comment: str) -> None:
        packet = exported_pdu.pack(item, self.settings)
        self.settings = None
        if packet.time > self._latest_packet:
            self._latest_packet = packet.time
        elif isinstance(item, Gap) and item.time is None:
            packet = packet._replace(time=self._latest_packet)
        self._file.add(self._encoder.packet(packet, comment))

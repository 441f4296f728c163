import gzip
import os
import subprocess
import threading
import zlib
from contextlib import closing

import pytest

from sniffer.filter.parser import parse
from sniffer.model.errors import SnifferError
from sniffer.model.events import Chunk, Idle
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.outputs.recording.block_file import BlockFile
from sniffer.sources.files.stream import Input
from tests.support.command import CAPTURES, posix_only
from tests.support.recording import START, Played, bytes_in, opened, polling, record
from tests.support.wire import frame


def unpacked(path):
    """Stricter than gzip: one whole stream, and nothing after it."""
    stream = zlib.decompressobj(wbits=31)
    data = stream.decompress(path.read_bytes())
    assert stream.eof and not stream.unused_data
    return data


@pytest.mark.parametrize("trigger", [None, "failed"])
@pytest.mark.parametrize("name", ["a.pcapng", "A.PCAP"])
def test_it_unpacks_to_the_plain_file(tmp_path, name, trigger):
    plain, packed = tmp_path / name, tmp_path / f"{name}.gz"
    for path in (plain, packed):
        record(opened(CAPTURES / "plant.pcapng"), path, trigger=trigger and parse(trigger), before=SECOND, after=0)
    assert unpacked(packed) == plain.read_bytes() and packed.stat().st_size < plain.stat().st_size / 3


def test_a_live_file_is_complete_at_every_moment_and_still_small(tmp_path):
    path, sizes = tmp_path / "a.pcapng.gz", []

    def events():
        for event in polling(20):
            yield event
            sizes.append(len(unpacked(path)))

    record(Played(events(), is_live=True), path)
    assert len(set(sizes)) >= 200 and path.stat().st_size < sizes[-1] / 5


def test_tshark_opens_a_file_that_was_never_closed(tmp_path, needs):
    needs("tshark")
    path, left = tmp_path / "a.pcapng.gz", tmp_path / "left.pcapng.gz"

    def events():
        yield from polling(1)
        yield Idle(START + 2 * SECOND)
        left.write_bytes(path.read_bytes())

    record(Played(events(), is_live=True), path)
    assert len(subprocess.run(["tshark", "-r", left], capture_output=True, check=True).stdout.splitlines()) == 20


def test_a_power_cut_that_loses_the_later_writes_keeps_the_earlier(tmp_path):
    """The disk may have the new content with the old length."""
    path, states = tmp_path / "a.pcapng.gz", []

    def events():
        for event in polling(3):
            yield event
            states.append((path.stat().st_size, unpacked(path)))

    record(Played(events(), is_live=True), path)
    for size, data in states:
        assert zlib.decompressobj(wbits=31).decompress(path.read_bytes()[:size]).startswith(data)


@pytest.mark.parametrize("room", [400, 1001, 3000])
@pytest.mark.parametrize("is_live", [False, True])
def test_a_full_disk_leaves_a_complete_file_with_all_that_fitted(tmp_path, small_disk, room, is_live):
    path, small_disk[0] = tmp_path / "a.pcapng.gz", room
    with pytest.raises(SnifferError, match="holds all before that"):
        record(Played(polling(30), is_live=is_live), path)
    assert unpacked(path) and room - 200 < path.stat().st_size <= room
    assert b"".join(event.data for event in polling(30) if isinstance(event, Chunk)).startswith(bytes_in(path))


@pytest.mark.parametrize("name", ["a.pcapng", "a.pcapng.gz"])
def test_a_full_disk_keeps_the_unframed_bytes_that_were_saved(tmp_path, small_disk, name):
    path, line, saved = tmp_path / name, Line(1200), []
    data = frame("01 03 0000 007d") + frame("01 03 fa" + bytes(range(250)).hex())

    def events():
        for at in range(len(data)):
            yield Chunk(START + at * line.char_time, data[at : at + 1])
            yield Idle(START + at * line.char_time + MILLISECOND)
            if at == 200:
                small_disk[0] = path.stat().st_size
                saved.append(bytes_in(path))

    with pytest.raises(SnifferError, match="holds all before that"):
        record(Played(events(), line, is_live=True), path)
    assert len(saved[0]) > 100 and bytes_in(path).startswith(saved[0])


@pytest.mark.parametrize("size", [10, 8150, 50_000])
def test_it_can_be_read_while_it_grows(tmp_path, size):
    path, first = tmp_path / "a.gz", bytes(1) + os.urandom(size)
    with closing(BlockFile(str(path), False, lambda: False)) as file:
        file.add(first)
        file.flush()
        with Input(str(path)) as reader:
            reader.look_ahead()
            data = b""
            while len(data) < len(first):
                data += reader.read(4096)
            file.add(os.urandom(100))
            file.flush()
            assert (data + reader.read(), reader.problem) == (first, None)


@posix_only
def test_a_named_pipe_gets_one_whole_stream(tmp_path):
    os.mkfifo(pipe := tmp_path / "a.pcap.gz")
    taken = []
    (reader := threading.Thread(target=lambda: taken.append(pipe.read_bytes()), daemon=True)).start()
    record(Played(polling(1), is_live=True), pipe, force=True)
    reader.join()
    record(Played(polling(1), is_live=True), plain := tmp_path / "a.pcap")
    assert gzip.decompress(taken[0]) == plain.read_bytes()

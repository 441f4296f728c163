import gzip
from contextlib import closing
from random import Random

import pytest

from sniffer.bus.pipeline import Pipeline
from sniffer.model.errors import SnifferError
from sniffer.model.records import Frame
from sniffer.sources.files.source import FileSource
from tests.support.command import CAPTURES

PLANT = (CAPTURES / "plant.pcapng").read_bytes()


@pytest.fixture
def read(tmp_path):
    def frames_and_messages(data):
        (tmp_path / "file").write_bytes(data)
        frames, messages = [], []
        try:
            with closing(FileSource([str(tmp_path / "file")], messages.append)) as source:
                for batch in Pipeline(source.line).run(source.batches()):
                    frames += [record.data for record in batch if isinstance(record, Frame)]
        except SnifferError as error:
            messages.append(f"failed: {error}")
        return frames, messages

    return frames_and_messages


@pytest.mark.parametrize("name", ["plant.pcapng", "healthy.csv"])
def test_any_format_may_be_packed_also_in_several_members(read, name):
    data = (CAPTURES / name).read_bytes()
    frames, messages = read(gzip.compress(data[:5]) + gzip.compress(data[5:]) + bytes(7))
    assert frames == read(data)[0] != [] and len(messages) == 1 and "in gzip" in messages[0]


def test_a_cut_off_file_gives_all_before_the_cut(read):
    packed, whole = gzip.compress(PLANT), read(PLANT)[0]
    frames, messages = read(packed[: len(packed) * 3 // 4])
    assert len(whole) // 2 < len(frames) and frames == whole[: len(frames)]
    assert "gzip packing is cut off" in messages[-1] and "failed" not in messages[-1]


def test_a_wrong_checksum_loses_nothing_and_is_reported(read):
    frames, messages = read(gzip.compress(PLANT)[:-8] + bytes(8))
    assert frames == read(PLANT)[0] and "failed" in messages[-1] and "gzip packing is damaged" in messages[-1]


def test_a_bomb_is_refused_before_anything_is_read(read):
    frames, messages = read(gzip.compress(bytes(2**24)))
    assert (frames, len(messages)) == ([], 1) and "limit of 800 times" in messages[0]


def test_any_damage_ends_in_a_message(read):
    packed, rng = gzip.compress(PLANT[:3000]), Random(0)
    for _ in range(25):
        data = bytearray(packed)
        data[rng.randrange(10, len(data))] ^= 1 << rng.randrange(8)
        frames, messages = read(data)
        assert "gzip" in messages[-1] or "stopped at" in messages[-1] or "limit" in messages[-1], frames

import os
from contextlib import suppress
from itertools import chain
from random import Random

import pytest

from sniffer.model.errors import SnifferError
from sniffer.model.events import Chunk, Gap
from sniffer.sources.files import chunklog
from sniffer.sources.files.capture import Opened
from sniffer.sources.files.chunklog import MAX_LINE
from sniffer.sources.files.source import FileSource

LOG = "time,hex\n1760000000.000001,0103\n1760000000.25,fff0\n"
CHUNKS = [Chunk(1760000000_000001000, b"\1\3"), Chunk(1760000000_250000000, b"\xff\xf0")]


@pytest.fixture
def read(tmp_path):
    def events(content, into=None):
        into = [] if into is None else into
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        source = FileSource([str(tmp_path / "log")], lambda message: None)
        try:
            into.extend(chain.from_iterable(source.batches()))
        finally:
            source.close()
        return into

    return events


@pytest.mark.parametrize(
    "content",
    [
        LOG,
        LOG.upper(),
        LOG.rstrip(),
        *(LOG.replace("\n", end) for end in ("\r\n", "\r", "\n\n,\n")),
        *(LOG.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Kessel Süd, 3. Mai\n\n" + LOG).encode("cp1252"),
        LOG.replace(",", ";").replace(".", ","),
        LOG.replace(",", "\t"),
        LOG.replace(",", " , ").replace("0103", "01 03").replace("fff0", "0xFF 0xF0"),
        '"Time","Hex"\n"1760000000.000001","0103"\n"1.76000000025e9","fff0"\n',
        "hex,port,time\n0103,a,1760000000.000001\n# a remark\nhex,port,time\nfff0,a,1760000000.25\n",
    ],
)
def test_the_ways_that_people_save_it(read, content):
    assert read(content) == CHUNKS


@pytest.mark.parametrize(
    "row",
    [
        "1760000000.1,013",
        "1760000000.1,zz",
        "soon,01",
        "nan,01",
        "#VALUE!,01",
        "#N/A,01",
        "1e400,01",
        "1760000000,1,01",
    ],
)
def test_a_bad_row_is_named_and_the_rest_is_read(read, row):
    events = []
    with pytest.raises(SnifferError, match="line 3 is not a time and hex"):
        read(LOG.replace("0103\n", f"0103\n{row}\n"), events)
    assert [events[0], type(events[1]), events[2]] == [CHUNKS[0], Gap, CHUNKS[1]]


@pytest.mark.parametrize("rest", ["17600", "1760000000.3,010", '"1760000000.3","0', "\0" * 40])
def test_a_cut_off_row_is_a_gap_and_no_error(read, rest):
    *chunks, gap = read(LOG + rest)
    assert (chunks, gap.reason) == (CHUNKS, "line 4 is cut off")
    assert [type(event) for event in read("time,hex\n" + rest)] == [Gap]


def test_a_clock_that_goes_back_is_handed_on(read):
    assert read(LOG + "5.0,01\n") == [*CHUNKS, Chunk(5 * 10**9, b"\1")]


def test_an_endless_line_is_refused(read):
    with pytest.raises(SnifferError, match="line 4 is longer than"):
        read(LOG + "1," + "0" * MAX_LINE)


def test_any_text_after_the_header_is_read_or_refused(read):
    rng, outcomes = Random(0), set()
    for _ in range(300):
        try:
            read(LOG + "".join(rng.choices(['"', ",", ".", "\n", "1", "01", "e", "-", "\0", "²", " "], k=6)))
            outcomes.add("read")
        except SnifferError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_rows_read_together_give_what_each_gives_alone(read, monkeypatch):
    def outcome(content):
        events = []
        with suppress(SnifferError):
            return read(content, events)
        return [*events, "refused"]

    rng = Random(1)
    odd = ["", "1.5,", "9.25,0x01", "3,01", "1.50 2.50,01", "2.50,01,", "2.50", "01,2.50,01", "-1.50,01", "1_0.50,01"]
    odd += ["9" * 12 + ".50,01", "2.5,1", "2.5000000001,01", "0.25,01", "# 2.50,01", '"2.50","01"', "é.50,01"]
    rows = [[f"2.{n}0,0{n}" for n in range(6)] for _ in range(100)]
    for some in rows:
        for _ in range(rng.randrange(3)):
            some.insert(rng.randrange(7), rng.choice(odd))
    logs = ["\r\n".join(["time,hex", *some]) for some in rows]
    quick = list(map(outcome, logs))
    monkeypatch.setattr(chunklog, "_BLOCK", 7)
    assert list(map(outcome, logs)) == quick


def test_the_rows_of_a_pipe_come_without_waiting_for_more(monkeypatch):
    monkeypatch.setattr(chunklog, "_PACE_SAMPLE_ROWS", 2)
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # so that a read too many ends the events, and does not hang
    with open(reading, "rb") as stream, open(writing, "wb", buffering=0) as pipe:
        pipe.write(LOG.encode() + b"1760000001,0")
        events = chunklog.read(Opened(stream)).batches
        assert next(events) == CHUNKS
        pipe.write(b"7\n")
        assert next(events) == [Chunk(1760000001_000000000, b"\7")]

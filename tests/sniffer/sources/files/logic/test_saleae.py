from contextlib import suppress
from random import Random

import pytest

from dissectors.modbus.crc import with_crc
from sniffer.model.events import Gap
from sniffer.sources.files.capture import CutOffFile, DamagedFile, NothingUsable
from sniffer.sources.files.logic import saleae
from tests.support.command import records
from tests.support.logic_signals import polls, read_logic, timed, uart_edges, zipped

# Every value of a byte is among them.
FRAMES = polls(3) + [with_crc(b"\x01\x03\x80" + bytes(range(at, at + 128))) for at in (0, 128)]
BYTES = b"".join(FRAMES)
SENT = timed(FRAMES)
STARTS = [start for frame in SENT for start, _ in frame]
HEX = "0x{:02X}".format


def logic_1_ascii(byte):
    special = {9: "\\t", 10: "\\n", 13: "\\r", 32: "' '", 44: "COMMA"}
    return special.get(byte, chr(byte) if 32 < byte < 127 else f"'{byte}'")


def logic_2_ascii(byte):
    text = chr(byte) if byte in (10, 13) or 32 <= byte < 127 else f"\\x{byte:02X}" if byte else "\\0"
    return '"' + text.replace('"', '""') + '"'


def analyzer_export(sent=SENT, spell=HEX):
    rows = (f"{start:.9f},{spell(byte)},,\n" for frame in sent for start, byte in frame)
    return "Time [s],Value,Parity Error,Framing Error\n" + "".join(rows)


def table_export(analyzers, spell=HEX, time="{:.9f}".format, duration=9.5 / 9600):
    rows = sorted((start, name, byte) for name, sent in analyzers.items() for frame in sent for start, byte in frame)
    lines = (f'"{name}","data",{time(start)},{duration:.5e},{spell(byte)},\n' for start, name, byte in rows)
    return 'name,type,start_time,duration,"data","error"\n' + "".join(lines)


def digital_export(sent=SENT):
    rows = (f"{time:.9f}, 0, {at % 2}\n" for at, time in enumerate(uart_edges(sent)))
    return "Time[s], Channel 0, Channel 1\n0.0, 0, 1\n" + "".join(rows)


@pytest.mark.parametrize(
    "spell",
    [
        HEX,
        str,
        "{:02X}".format,
        "0b{:08b}".format,
        lambda byte: f"0b  {byte >> 4:04b}  {byte & 15:04b}",
        logic_1_ascii,
        logic_2_ascii,
        lambda byte: f"{logic_1_ascii(byte)} ({HEX(byte)})",
    ],
)
def test_every_radix_gives_every_byte(spell):
    result = read_logic(analyzer_export(spell=spell).encode())
    assert (result.data, result.damage) == (BYTES, None)
    assert result.starts == pytest.approx(STARTS, abs=2e-9)


@pytest.mark.parametrize("spell", [HEX, str, logic_2_ascii])
@pytest.mark.parametrize("analyzers", [{"A": SENT}, {"TX": SENT[::2], "RX": SENT[1::2]}, {"TX": SENT[::2], "RX": SENT}])
def test_data_table(analyzers, spell):
    result = read_logic(table_export(analyzers, spell).encode())
    assert (result.data, result.damage) == (BYTES, None)
    assert all("counted once" in remark for remark in result.remarks)


def test_an_analyzer_of_something_else_is_passed_over_and_can_be_chosen():
    content = table_export({"Bus": SENT, "Log": timed([b"hello, world"] * 3)}).encode()
    assert read_logic(content).data == BYTES
    assert "analyzer Log was passed over" in read_logic(content).remarks[0]
    assert read_logic(content, channels=("log",)).data == b"hello, world" * 3


@pytest.mark.parametrize(
    ("time", "first"),
    [
        (lambda start: f"{start - 0.1:.9f}", -0.09),
        (lambda start: f"2024-07-06T23:54:0{start:.9f}+02:00", 1720302840.01),
        (lambda start: f"2024-07-06T21:54:0{start:.9f}Z", 1720302840.01),
    ],
)
def test_times(time, first):
    result = read_logic(table_export({"A": SENT}, time=time).encode())
    assert (result.data, result.starts[0]) == (BYTES, pytest.approx(first, abs=1e-6))


@pytest.mark.parametrize(("baud", "bits"), [(9600, 10), (19200, 11), (1200, 12), (115200, 11)])
def test_the_line_is_measured(baud, bits):
    result = read_logic(analyzer_export(timed(FRAMES, baud, bits, start=0.012345)).encode())
    assert result.found == f"{baud} baud with {bits}-bit characters, going by its times"


def test_durations_show_the_line_despite_pauses():
    assert read_logic(table_export({"A": timed(FRAMES, bits=15)}).encode()).found.startswith("9600 baud with 10-bit")


def test_a_given_line_keeps_the_start_times():
    result = read_logic(analyzer_export().encode(), baud=19200)
    assert result.found == "19200 8N1 as given, but its times show 9600 baud with 10-bit characters"
    assert result.starts == pytest.approx(STARTS, abs=2e-9)


def test_rounded_times_measure_nothing():
    rounded = [[(round(start, 2), byte) for start, byte in frame] for frame in SENT]
    result = read_logic(analyzer_export(rounded).encode())
    assert (result.data, result.starts) == (BYTES, [])
    assert "rounded too far" in result.found


def test_errors_are_counted_in_each_layout():
    results = "Time [s], Analyzer Name, Decoded Protocol Result\n"
    results += "0.1,Async Serial,0x01 (parity error)\n0.2,Async Serial,0x02 (framing error & parity error)\n"
    export = analyzer_export([]) + "0.1,0x01,Error,\n0.2,0x02,Error,Error\n"
    table = table_export({}) + "".join(f"A,data,0.{n},0.001,0x0{n},{e}\n" for n, e in [(1, "parity"), (2, "framing")])
    for text, parity in [(results, 2), (export, 2), (table, 1)]:
        result = read_logic(text.encode())
        assert (result.data, result.capture.line_errors) == (b"\1\2", {"parity": parity, "framing": 1})


@pytest.mark.parametrize("text", [analyzer_export(), table_export({"A": SENT}), digital_export()], ids="atd")
@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.swapcase().encode(),
        lambda text: text.replace("\n", "\n\n,,,\n").encode(),
        lambda text: f"Pump 2, time of the fault\n\n{text}".encode(),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
    ],
)
def test_saved_again(text, resave):
    result = read_logic(resave(text))
    assert (result.data, result.damage) == (BYTES, None)
    assert result.starts == pytest.approx(STARTS, abs=2e-9)


def test_a_bad_row_is_a_gap_and_the_rest_is_read():
    lines = analyzer_export().splitlines()
    lines[9] = "#VALUE!,0x01,,"
    result = read_logic("\n".join(lines).encode())
    assert result.data == BYTES[:8] + BYTES[9:]
    assert isinstance(result.events[8], Gap)
    assert "line 10 is not a time and a byte" in str(result.damage)


@pytest.mark.parametrize("cut", [4, 5, 6, 7, 10])
def test_a_cut_off_row_gives_no_wrong_byte(cut):
    result = read_logic(analyzer_export().encode()[:-cut])
    assert (result.data, type(result.damage)) == (BYTES[:-1], CutOffFile)


def test_small_decimal_values_are_not_taken_for_ascii_digits():
    reply = with_crc(b"\1\3\x50" + bytes(80))
    assert read_logic(analyzer_export(timed([reply]), str).encode()).data == reply


def test_an_endless_line_stops_it():
    result = read_logic(analyzer_export().encode() + b"0" * 2**17)
    assert (result.data, "limit of 64 kB" in str(result.damage)) == (BYTES, True)


def test_joined_exports_have_a_gap_between_them():
    result = read_logic(analyzer_export().encode() * 2)
    assert (result.data, result.damage) == (BYTES * 2, None)
    assert isinstance(result.events[len(BYTES)], Gap)


@pytest.mark.parametrize(
    "content",
    [zipped({"meta.json": "{}", "digital-0.bin": "<SALEAE>"}), b"\x7f\x01\x13\x01\x0aData save2", b"<SALEAE>"],
)
def test_native_captures_are_refused_with_what_to_export(content):
    with pytest.raises(NothingUsable, match="export the Async Serial analyzer's results"):
        read_logic(content + bytes(20))


@pytest.mark.parametrize("header", ["Time [s],Value", "Time [s],Frame", "name,start_time,data"])
def test_logs_of_whole_frames_are_not_claimed(header):
    rows = "".join(f"{'x,' * header.startswith('name')}1.{n},{frame.hex(' ')}\n" for n, frame in enumerate(FRAMES))
    assert not saleae.recognizes(f"{header}\n{rows}".encode())


def test_mutated_exports_raise_only_damage():
    random = Random(0)
    texts = [analyzer_export(SENT[:2]), table_export({"A": SENT[:2]}, logic_2_ascii), digital_export(SENT[:1])]
    for _ in range(40):
        content = bytearray(random.choice(texts).encode())
        for _ in range(random.randint(1, 6)):
            content[random.randrange(len(content))] = random.choice(b'\0\n\r",;-.e9x\\\xff')
        if saleae.recognizes(bytes(content)):
            with suppress(DamagedFile):
                assert len(read_logic(bytes(content)).data) <= content.count(b"\n") + content.count(b"\r")


def test_reference_export(shared):
    found = [record for record in records("read", shared / "logs" / "saleae.csv") if record["type"] == "frame"]
    expected = (shared / "logs" / "expected.tsv").read_text().splitlines()
    assert [f"{record['kind']}\t{record['hex']}" for record in found] == expected

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.modbus.access import data_read, data_written
from dissectors.modbus.crc import crc_of, intact_lengths, is_intact
from dissectors.modbus.describe import fields_of, identification, summarize
from dissectors.modbus.functions import EXCEPTIONS, FUNCTIONS, reply_start
from tests.support.wire import frame

# A request and its reply for each function, after the unit byte, and the payload fields of both.
EXCHANGES = [
    ("01 0013 000b", "01 02 cd05", "address=19 quantity=11", "byte count=2 bits 0-7=205 bits 8-15=5"),
    ("02 00c4 0003", "02 01 05", "address=196 quantity=3", "byte count=1 bits 0-7=5"),
    ("03 006b 0002", "03 04 022b 0064", "address=107 quantity=2", "byte count=4 register 0=555 register 1=100"),
    ("04 0008 0001", "04 02 000a", "address=8 quantity=1", "byte count=2 register 0=10"),
    ("05 00ac ff00", "05 00ac ff00", "address=172 value=65280", "address=172 value=65280"),
    ("06 0001 0003", "06 0001 0003", "address=1 value=3", "address=1 value=3"),
    ("07", "07 6d", "", "status=109"),
    ("08 000b 0000", "08 000b 0107", "sub-function=11 data 0=0", "sub-function=11 data 0=263"),
    ("0b", "0b ffff 0108", "", "status=65535 event count=264"),
    ("0c", "0c 07 0000 0108 0121 20", "", "byte count=7 status=0 event count=264 message count=289 events=b' '"),
    ("0f 0013 0003 01 05", "0f 0013 0003", "address=19 quantity=3 byte count=1 bits 0-7=5", "address=19 quantity=3"),
    ("10 0001 0001 02 000a", "10 0001 0001", "address=1 quantity=1 byte count=2 register 0=10", "address=1 quantity=1"),
    ("11", "11 02 4142", "", "byte count=2 id and status=b'AB'"),
    (
        "14 0e 06 0004 0001 0001 06 0003 0009 0001",
        "14 08 03 06 0dfe 03 06 0040",
        "byte count=14 reference type=6 file=4 record=1 record length=1 "
        "reference type=6 file=3 record=9 record length=1",
        "byte count=8 length=3 reference type=6 data 0=3582 length=3 reference type=6 data 0=64",
    ),
    (
        *["15 09 06 0004 0007 0001 06af"] * 2,
        *["byte count=9 reference type=6 file=4 record=7 record length=1 data 0=1711"] * 2,
    ),
    (*["16 0004 00f2 0025"] * 2, *["address=4 AND mask=242 OR mask=37"] * 2),
    (
        "17 0003 0001 000e 0001 02 00ff",
        "17 02 0acd",
        "read address=3 read quantity=1 write address=14 write quantity=1 byte count=2 register 0=255",
        "byte count=2 register 0=2765",
    ),
    ("18 04de", "18 0004 0001 01b8", "address=1246", "byte count=4 FIFO count=1 entry 0=440"),
    (
        "2b 0e 01 00",
        "2b 0e 01 01 00 00 01 00 02 4142",
        "MEI type=14 id code=1 object id=0",
        "MEI type=14 id code=1 conformity level=1 more follows=0 next object id=0 number of objects=1 "
        "object id=0 object length=2 vendor=b'AB'",
    ),
]


def payload(data, is_reply):
    return " ".join(f"{field.name}={field.value}" for field in fields_of(data, is_reply=is_reply)[2:-1])


def test_the_table_has_every_public_function():
    assert set(FUNCTIONS) == {*range(1, 9), 11, 12, 15, 16, 17, *range(20, 25), 43}
    assert {int(exchange[0][:2], 16) for exchange in EXCHANGES} == set(FUNCTIONS)


@pytest.mark.parametrize(("asked", "answered", "request_fields", "reply_fields"), EXCHANGES)
def test_lengths_and_fields(asked, answered, request_fields, reply_fields):
    request, reply = frame("11" + asked), frame("11" + answered)
    function = FUNCTIONS[request[1]]
    assert function.request.fits(request) and function.request.sound(request)
    assert function.response.fits(reply) and function.response.sound(reply)
    assert reply.startswith(reply_start(request))
    assert (payload(request, False), payload(reply, True)) == (request_fields, reply_fields)


@given(st.sampled_from([*FUNCTIONS, 0x41, 0x83]), st.binary(max_size=60), st.booleans())
def test_fields_cover_any_frame_exactly_once(code, rest, is_reply):
    data = bytes([1, code]) + rest
    fields = fields_of(data, is_reply=is_reply)
    assert [at for field in fields for at in range(field.start, field.end)] == list(range(len(data)))


@pytest.mark.parametrize("code", [1, 2, 3, 4, 5, 6, 7, 8, 10, 11])
def test_exceptions_are_named(code):
    text = summarize(frame(f"01 83 {code:02x}"), is_reply=True)
    assert text == f"read holding registers: exception {code}, {EXCEPTIONS[code]}"


def test_what_the_standard_does_not_define_shows_its_bytes():
    assert summarize(frame("01 41 de ad"), is_reply=False) == "vendor function 0x41: data de ad"
    assert summarize(frame("01 2b 0d 01"), is_reply=False) == "encapsulated transport: data 0d 01"
    assert "exception 9, not a standard code" in summarize(frame("01 c1 09"), is_reply=True)


def test_a_damaged_frame_shows_both_crcs():
    assert fields_of(bytes.fromhex("0103010200012437"), is_reply=False)[-1].text == "24 37 (should be 24 36)"


def test_coils_come_lowest_bit_first_and_only_as_many_as_asked():
    data = data_read(frame("01 01 02 cd05"), frame("01 01 0013 000b"))
    assert (data.address, list(data.raws)) == (19, [1, 0, 1, 1, 0, 0, 1, 1, 1, 0, 1])


@pytest.mark.parametrize(
    ("request_", "address", "raws", "changes"),
    [
        ("05 00ac ff00", 172, [1], None),
        ("06 0001 0003", 1, [3], None),
        ("0f 0013 0003 01 05", 19, [1, 0, 1], None),
        ("10 0001 0002 04 000a 0102", 1, [10, 258], None),
        ("16 0004 fff2 0025", 4, [0x0005], 0x000D),
        ("17 0003 0001 000e 0001 02 00ff", 14, [255], None),
    ],
)
def test_written_values(request_, address, raws, changes):
    data = data_written(frame("01" + request_))
    assert (data.address, list(data.raws), data.changes) == (address, raws, changes)


def test_an_illegal_coil_value_writes_nothing():
    assert data_written(frame("01 05 0001 1234")) is None


def test_identification_objects():
    reply = frame("01 2b 0e 01 01 00 00 02 00 02 4142 02 01 37")
    assert identification(reply) == {"vendor": "AB", "revision": "7"}


@given(st.binary(min_size=2, max_size=100))
def test_the_running_crc_agrees_with_the_library(body):
    data = body + crc_of(body) + b"\0\1"
    assert list(intact_lengths(data)) == [n for n in range(len(data) + 1) if is_intact(data[:n])]
    assert len(body) + 2 in intact_lengths(data)

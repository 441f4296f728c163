import json
import struct
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.devices import Devices
from dissectors.modbus.access import Data
from dissectors.modbus.functions import Table
from dissectors.values import label_of, reading_of
from sniffer.model.events import Chunk
from sniffer.outputs.jsonl import JsonLinesFormat
from tests.support.scoring import frames_of
from tests.support.wire import codes, frame


def words(text):
    data = bytes.fromhex(text)
    return struct.unpack(f">{len(data) // 2}H", data)


@pytest.fixture
def value(load):
    def decode(keys, data, is_write=False):
        profile = load(f'register = [{{ address = 10, name = "x", {keys} }}]')
        (decoded,) = profile.decode(Data(Table.HOLDING, 10, words(data), 3), is_write=is_write)
        return decoded

    return decode


def through_bus(profile, *frames):
    devices = Devices()
    devices.assign(1, profile)
    return frames_of([Chunk(None, frame(text), whole=True) for text in frames], devices=devices)


@pytest.mark.parametrize(
    ("type_", "order", "data", "expected"),
    [
        ("uint16", "AB", "fff0", 65520),
        ("int16", "AB", "fff0", -16),
        ("int16", "BA", "f0ff", -16),
        ("uint32", "ABCD", "0102 0304", 0x01020304),
        ("uint32", "CDAB", "0304 0102", 0x01020304),
        ("uint32", "BADC", "0201 0403", 0x01020304),
        ("uint32", "DCBA", "0403 0201", 0x01020304),
        ("int32", "CDAB", "fffe ffff", -2),
        ("uint64", "ABCD", "ffff ffff ffff fffe", 2**64 - 2),
        ("uint64", "GHEFCDAB", "0708 0506 0304 0102", 0x0102030405060708),
        ("uint64", "BADC", "0201 0403 0605 0807", 0x0102030405060708),
        ("int64", "DCBA", "feff ffff ffff ffff", -2),
        ("float32", "ABCD", "4366 199a", Decimal("230.1")),
        ("FLOAT32", "cdab", "8000 4366", Decimal("230.5")),
        ("float32", "ABCD", "7f7f ffff", Decimal("3.4028235e38")),
        ("float64", "ABCD", "3fb9 9999 9999 999a", Decimal("0.1")),
        ("float64", "DCBA", "9a99 9999 9999 b93f", Decimal("0.1")),
    ],
)
def test_numbers_in_every_order(value, type_, order, data, expected):
    assert value(f'type = "{type_}", order = "{order}"', data).value == expected


@pytest.mark.parametrize(
    ("order", "data"), [("ABCD", "5055 4d00"), ("BADC", "5550 004d"), ("CDAB", "4d00 5055"), ("DCBA", "204d 5550")]
)
def test_strings_in_every_order(value, order, data):
    assert value(f'type = "string", length = 2, order = "{order}"', data).value == "PUM"


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_float_is_shown_with_enough_digits_to_be_itself(load, number):
    profile = load('register = [{ address = 0, name = "x", type = "float32" }]')
    data = struct.pack(">f", number)
    (decoded,) = profile.decode(Data(Table.HOLDING, 0, words(data.hex()), 3), is_write=False)
    assert struct.pack(">f", float(reading_of(decoded))) == data


@pytest.mark.parametrize(
    ("keys", "data", "text"),
    [
        ('scale = 0.1, uom = "°C"', "0012", "1.8 °C"),
        ("scale = 0.1, offset = -40", "0190", "0.0"),
        ("scale = 1e3", "0002", "2000"),
        ('type = "int16", states = { -1 = "continuous" }', "ffff", "continuous (-1)"),
        ('states = { 0x10 = "x" }, uom = "s"', "0011", "17 s"),
        ('type = "float32"', "7fc0 0000", "not a finite number"),
        ('type = "int16", faults = [{ raw = -32768, text = "open" }]', "8000", "open"),
        ('scale = 0.1, faults = [{ above = 99, text = "open" }]', "03df", "open"),
        ('scale = 0.1, faults = [{ above = 99, text = "open" }]', "03de", "99.0"),
        ('faults = [{ above = 5, below = 8, text = "warming" }]', "0008", "8"),
        ('fields = [{ bit = 3, name = "load", code = "E3", alarm = true }]', "0088", "alarm E3: load, bit 7"),
        ('fields = [{ bit = 0, name = "idle", inverted = true }]', "0000", "idle"),
        ('fields = [{ bits = [4, 5], name = "speed", states = { 2 = "fast" } }]', "0020", "speed fast"),
        ('fields = [{ bits = [5, 4], name = "speed" }]', "0030", "speed 3"),
        ('type = "uint32", fields = [{ bit = 31, name = "top" }]', "8000 0000", "top"),
    ],
)
def test_readings(value, keys, data, text):
    assert reading_of(value(keys, data)) == text


def test_a_fault_leaves_no_value(value):
    decoded = value('faults = [{ raw = 0x7FFF, text = "no sensor" }]', "7fff")
    assert (decoded.raw, decoded.value, decoded.state) == (0x7FFF, None, "no sensor")


def test_json_has_every_digit_and_no_more(load):
    profile = load(
        'register = [{ address = 0, name = "a", scale = 0.1 }, '
        '{ address = 1, name = "b", type = "uint64", scale = 0.001 }]'
    )
    response = through_bus(profile, "01 03 0000 0005", "01 03 0a 0012 ffffffffffffffff")[1]
    values = json.loads(JsonLinesFormat().render(response), parse_float=str)["values"]
    assert [value["value"] for value in values] == ["1.8", "18446744073709551.615"]


def test_function_22_shows_only_the_bits_it_changes(load):
    fields = ", ".join(f'{{ bit = {bit}, name = "b{bit}" }}' for bit in range(3))
    profile = load(f'register = [{{ address = 4, name = "x", fields = [{fields}] }}]')
    (decoded,) = through_bus(profile, "01 16 0004 fffa 0003")[0].values()
    assert decoded.fields == {"b0": True, "b2": False} and decoded.value is None


def test_each_table_has_its_own_map_and_base(load):
    tables = {"coil": 1, "discrete": 10001, "input": 30001, "holding": 40001}
    bases = ", ".join(f"{table} = {base}" for table, base in tables.items())
    entries = ", ".join(
        f'{{ address = {base}, name = "in_{table}", table = "{table}" }}' for table, base in tables.items()
    )
    profile = load(f"address_base = {{ {bases} }}\nregister = [{entries}]")
    for function, reply, table in [
        (1, "0101", "coil"),
        (2, "0101", "discrete"),
        (3, "020001", "holding"),
        (4, "020001", "input"),
    ]:
        (decoded,) = through_bus(profile, f"01 0{function} 0000 0001", f"01 0{function} {reply}")[1].values()
        assert (decoded.register.name, decoded.value) == (f"in_{table}", 1)


@pytest.mark.parametrize("address", [10, 11])
def test_half_of_a_value_says_so(load, address):
    profile = load('register = [{ address = 10, name = "energy", type = "uint32" }]')
    response = through_bus(profile, f"01 03 {address:04x} 0001", "01 03 02 1234")[1]
    assert [(v.is_partial, v.value, v.raw) for v in response.values()] == [(True, None, 0x1234)]
    assert codes(response) == ["partial-value"] and "part of energy" in response.notes[0].text


def test_unknown_registers_stay_raw_beside_known_ones(load):
    profile = load('register = [{ address = 1, name = "x", type = "uint32" }]')
    request, response = through_bus(profile, "01 03 0000 0004", "01 03 08 0007 0000 0009 0008")
    assert [(label_of(v), reading_of(v)) for v in response.values()] == [("0", "7"), ("x", "9"), ("3", "8")]
    assert not request.notes  # the map does not claim to be complete


def test_a_block_is_written_once(load):
    profile = load(
        '[[block]]\nname = "zone"\ncount = 3\nstride = 100\nfirst_index = 1\n'
        'register = [{ address = 105, name = "flow" }]'
    )
    labels = [label_of(profile.decode(Data(Table.HOLDING, a, [0], 3), is_write=False)[0]) for a in (5, 105, 305, 405)]
    assert labels == ["5", "zone 1, flow", "zone 3, flow", "405"]

import math
from collections import Counter
from random import Random

import pytest

from dissectors.modbus.access import Span
from dissectors.modbus.functions import Table
from sniffer.drafting import learning
from sniffer.drafting.learning import learn_profile
from sniffer.drafting.readings import Block, UnitReadings
from sniffer.drafting.toml import profile_text
from sniffer.model.errors import SnifferError
from tests.support.command import records, rtusniff
from tests.support.meters import ORDERS, readings_of, registers_of, share_of, verdicts
from tests.support.wire import frame

POLLS = range(60)


def column(type_name, values, order="ABCD"):
    return [registers_of(type_name, order, value) for value in values]


def noisy(level, spread, seed=0):
    random = Random(seed)
    return [random.gauss(level, spread) for _ in POLLS]


def constant(raw):
    return [(raw,)] * len(POLLS)


def side_by_side(*columns):
    return [sum(parts, ()) for parts in zip(*columns, strict=True)]


def drafted(*columns, **options):
    return learn_profile(readings_of(side_by_side(*columns), **options), "bus.pcap")


def types(draft):
    return {
        entry.address: f"{entry.keys['type']} {entry.keys.get('order', '')}".strip()
        for entry in draft.entries
        if "type" in entry.keys
    }


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("type_name", "values"),
    [
        ("float32", noisy(230, 2)),
        ("float32", [round(value, 1) for value in noisy(49.9, 0.3)]),
        ("float32", [round(2 * value) / 2 for value in noisy(21, 1)]),
        ("float32", noisy(0, 3)),
        ("float32", [12345.6 + 3.1 * poll for poll in POLLS]),
        ("float32", [1500 + 900 * math.sin(poll / 9) for poll in POLLS]),
        ("float32", [value * (poll > 20) for poll, value in enumerate(noisy(5.1, 0.01))]),
        ("uint32", [0x2FF00 + 7 * poll for poll in POLLS]),
        ("uint32", [10**6 + 41000 * poll for poll in POLLS]),
        ("int32", noisy(0, 500)),
        ("int32", noisy(-200_000, 30_000)),
    ],
)
def test_a_long_value_is_found_between_short_ones(type_name, values, order):
    draft = drafted(constant(3), column(type_name, values, order), column("uint16", noisy(900, 20, seed=1)))
    assert types(draft) == {1: f"{type_name} {order}"}
    assert "guess" in draft.entries[1].comments[0]


def test_short_values_are_not_merged():
    draft = drafted(
        constant(0),
        column("uint16", [60000 + 300 * poll for poll in POLLS]),
        constant(0),
        column("uint16", noisy(0x4366, 4)),
        column("uint16", noisy(2300, 30, seed=1)),
        constant(0),
        column("int16", [-40, 50] * 30),
        column("uint16", [0, 1, 0x11, 0x10, 0x410, 0x400] * 10),
    )
    assert types(draft) == {6: "int16"}
    assert draft.entries[1].comments[0].startswith("A guess: counter. Seen 164 to 65400.")
    assert "Seen -40 to 50" in draft.entries[6].comments[0]
    assert [field["bit"] for field in draft.entries[7].keys["fields"]] == [0, 4, 10]


@pytest.mark.parametrize(("order", "address"), [("ABCD", 4), ("CDAB", 5)])
def test_the_device_settles_a_counter_that_never_carries(order, address):
    floats = [column("float32", noisy(230, 2, seed), order) for seed in (1, 2)]
    draft = drafted(*floats, constant(2), column("uint16", [9000 + poll for poll in POLLS]), constant(2))
    assert types(draft)[address] == f"uint32 {order}"
    assert "weak guess" in next(entry for entry in draft.entries if entry.address == address).comments[0]


def test_carries_are_found_in_a_thinned_capture():
    random = Random(0)
    counter = column("uint32", [1_700_000 + 830 * poll + random.randrange(200) for poll in range(3000)], "CDAB")
    draft = drafted([(0,)] * 3000, counter)
    assert types(draft) == {1: "uint32 CDAB"}
    assert "a sample" in profile_text(draft)


@pytest.mark.parametrize("order", ["ABCD", "BADC"])
def test_text(order):
    draft = drafted(constant(1), column("string", [b"Power Meter 3\0"] * len(POLLS), order), constant(0))
    assert types(draft) == {1: "string BADC" if order == "BADC" else "string"}
    assert '"Power Meter 3"' in draft.entries[1].comments[0]


def test_text_that_runs_past_the_last_address():
    assert types(drafted(column("string", [b"SN123456"] * 5), start=65533)) == {65533: "string"}


def test_two_polls_or_constants_stay_plain():
    assert types(drafted(column("float32", [230.1, 229.7]))) == {}
    draft = drafted(column("float32", [230.1] * 50))
    assert types(draft) == {}
    assert "could be float32 ABCD, 230.1" in draft.entries[0].comments[0]


def test_no_value_lies_across_the_edge_of_a_read():
    draft = drafted(*(column("float32", noisy(230, 2, seed)) for seed in (1, 2)), spans=[(0, 4), (0, 3)])
    assert types(draft) == {0: "float32 ABCD"}
    assert "half of the float32 ABCD at 2" in draft.entries[1].comments[0]


def test_coils_and_blocks_without_values():
    readings = readings_of([(0, 1, 0), (0, 1, 1)], table=Table.COIL)
    span = Span(Table.INPUT, 500, 2)
    readings.blocks[span, False] = Block(span, False, requests=4, refusals=Counter({2: 3}))
    draft = learn_profile(readings, "bus.pcap")
    assert [entry.keys["name"] for entry in draft.entries] == ["coil_0", "coil_1", "coil_2"]
    assert [entry.comments[0].split(",")[0] for entry in draft.entries] == ["Off", "On", "Both on and off"]
    assert "# --- coil 0-2: polled 2 times" in profile_text(draft)
    assert "input 500-501: polled 4 times, refused 3 times with exception 2, once without" in profile_text(draft)


def test_a_unit_without_values_is_refused():
    span = Span(Table.INPUT, 500, 2)
    readings = UnitReadings(7, "", {(span, False): Block(span, False, requests=3, refusals=Counter({2: 3}))})
    with pytest.raises(SnifferError, match="shows no values of unit 7: it answers only with exception 2"):
        learn_profile(readings, "bus.pcap")


def test_what_a_profile_cannot_hold_is_counted(monkeypatch):
    monkeypatch.setattr(learning, "MOST_ENTRIES", 2)
    draft = drafted(*[constant(1)] * 5)
    assert len(draft.entries) == 2
    assert draft.messages[0].startswith("3 holding entries are left out")


def test_any_values_give_entries_that_cover_every_address():
    random = Random(1)
    for _ in range(60):
        pool = random.sample([0, 1, 0xFFFF, 0x8000, 0x7FC0, 0x7F80, 0x4366, 0x4142, 0x2041, 0x4100, 0x3333], 3)
        rows = [[random.choice(pool[: 1 + at // 3]) for at in range(9)] for _ in range(random.randint(1, 12))]
        draft = learn_profile(readings_of(rows, 65530, [(65530, 9), (65530 + random.randrange(5), 2)]), "bus.pcap")
        sizes = [e.keys.get("length", 2 if e.keys.get("type", "").endswith("32") else 1) for e in draft.entries]
        assert sum(sizes) == 6


def test_simulated_meters():
    scores = Counter((value.kind, verdict) for seed in range(5000, 5030) for value, verdict, _ in verdicts(seed, 40))
    assert share_of(scores, "right", 32) >= 0.9
    assert share_of(scores, "merged", 16) <= 0.06


def test_the_command_drafts_a_profile_that_decodes_its_capture(tmp_path):
    volts = [round(value, 1) for value in noisy(230, 2)]
    rows = side_by_side(column("string", [b"SN123456"] * len(POLLS)), column("float32", volts, "CDAB"))
    capture, profile = tmp_path / "bus.bin", tmp_path / "meter.toml"
    replies = [frame("01 03 0c" + "".join(f"{raw:04x}" for raw in row)) for row in rows]
    capture.write_bytes(b"".join(frame("01 03 0064 0006") + reply for reply in replies))
    assert rtusniff("profile", "learn", capture, "--unit", 1, "-o", profile).returncode == 0
    decoded = records("read", capture, "--device", f"1={profile}")
    assert not any(record.get("notes") for record in decoded)
    values = [[value["value"] for value in record["values"]] for record in decoded if record.get("values")]
    assert values == [["SN123456", value] for value in volts]


def test_the_real_flowmeter(shared):
    result = rtusniff("profile", "learn", shared / "real/flowmeter.csv", "--unit", 247)
    assert all(f'name = "holding_{address}"\ntype = "float32"' in result.text for address in (2, 6, 8))

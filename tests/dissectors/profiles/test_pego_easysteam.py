"""The Pego EasySteam humidifier. The tables are typed from the maker's manuals, not made from the profiles."""

import pytest

from tests.support.devices import (
    IDENTIFY,
    Device,
    bits,
    bits_of,
    check_on_the_wire,
    codes,
    faults_of,
    note,
    rows,
    rows_of,
    states_of,
    switched_on,
)

R12, R18, ANY_FIRMWARE = "pego-easysteam-r12", "pego-easysteam-r18", "pego-easysteam"

# address, access, sign, scale, unit, range, maker's code, name
COMMON = """
256   r   u  1    %    0..99      -    room_humidity
257   r   u  1    %    0..100     -    external_demand
258   r   s  0.1  °C   -45..99    -    ambient_temperature
259   r   u  1    %    0..99      -    channel_humidity
260   r   u  0.1  A    0..64      -    electrode_current
261   r   u  1    %    0..100     -    steam_production
512   r   u  1    h    0..65535   S1   operating_hours
768   rw  u  0.1  °C   0..HSE     -    temperature_setpoint
769   rw  u  1    %    0..HSE     -    humidity_setpoint
770   rw  u  1    %    20..100    Pr   steam_output
771   rw  u  1    %    1..20      bP   proportional_band
772   rw  u  1    %    25..99     StC  channel_humidity_setpoint
773   rw  u  1    %    1..StC-20  r0   channel_humidity_differential
774   rw  u  0.1  °C   0.2..10    r1   temperature_differential
775   rw  u  0.1  s    0.1..12.7  S0   deconcentration_discharge_duration
776   rw  u  1    min  1..250     S2   deconcentration_discharge_interval
777   rw  u  1    s    1..12      S3   electrode_delay_after_discharge
778   rw  u  1    h    0..24      S4   idle_time_before_discharge
779   rw  u  0.1  A    0.2..10    S5   load_current_differential
780   rw  u  1    %    1..50      S6   discharge_overcurrent
781   rw  u  0.1  s    0.1..50    S7   overcurrent_discharge_duration
782   rw  u  0.1  A    0..5       S8   filling_current_differential
783   rw  u  1    -    0..8       S9   operating_mode
784   rw  u  1    -    0..1       S10  discharge_test
785   rw  s  1    %    -20..20    CA1  room_humidity_calibration
786   rw  s  1    %    -20..20    CA2  channel_humidity_calibration
787   rw  s  0.1  °C   -10..10    CA3  room_temperature_calibration
788   rw  u  1    s    0..240     t1   restart_delay
789   rw  u  1    s    1..30      t2   essence_on_time
790   rw  u  1    min  0..99      t3   essence_off_time
791   rw  u  1    h    0..24      t4   extraction_fan_time
792   rw  u  1    min  0..99      t5   serious_alarm_time
1024  rw  u  0.1  A    2..60      I1   full_production_current
1280  r   u  1    -    -          -    outputs
1281  r   u  1    -    -          -    inputs
1282  r   u  1    -    -          -    alarms
1536  rw  u  1    -    -          -    device_status
1537  rw  u  1    %    0..100     -    forced_steam_production
"""
ONLY_R12 = """
793   rw  s  1    -    -10..10    In1  digital_input_1_function
794   rw  s  1    -    -10..10    In2  digital_input_2_function
795   rw  s  1    -    -10..10    In3  digital_input_3_function
796   rw  s  1    -    -3..4      do4  digital_output_4_function
797   rw  s  1    -    -3..4      do5  digital_output_5_function
798   rw  u  1    %    0..99      HSE  maximum_setpoint
"""
ONLY_R18 = """
262   r   u  1    %    0..100     -    low_conductivity_steam_production
793   rw  s  1    min  -1..60     t6   inlet_fan_time
794   rw  s  1    -    -10..10    In1  digital_input_1_function
795   rw  s  1    -    -10..10    In2  digital_input_2_function
796   rw  s  1    -    -10..10    In3  digital_input_3_function
797   rw  s  1    -    -3..4      do4  digital_output_4_function
798   rw  s  1    -    -3..4      do5  digital_output_5_function
799   rw  u  1    %    0..99      HSE  maximum_setpoint
800   rw  u  1    -    0..1       BEE  buzzer
801   rw  u  1    min  0..60      CL1  cleaning_mode_1
802   rw  u  1    %    10..100    CL2  cleaning_mode_2
803   rw  u  1    -    0..1       S11  low_conductivity_operation
804   rw  u  1    s    0..50      S12  drain_pump_maximum_time
"""
MAPS = {R12: rows(COMMON, ONLY_R12), R18: rows(COMMON, ONLY_R18)}

# address, bit, maker's code, name
BITS = bits("""
1280  0  RL1  electrodes
1280  1  RL2  water_load_valve
1280  2  RL3  discharge_pump
1280  3  RL4  output_do4
1280  4  RL5  output_do5
1281  0  -    steam_consent
1281  1  -    steam_reduction_in2
1281  2  -    maximum_level
1281  3  -    steam_reduction_in3
1281  4  -    discharge_from_keypad
1281  5  -    discharge_from_digital_input
1281  6  -    steam_reduction_in1
1282  0  E0   e0_room_probe_fault           alarm
1282  1  E1   e1_current_reading_fault      alarm
1282  2  E2   e2_channel_probe_fault        alarm
1282  3  E3   e3_water_load                 alarm
1282  4  E5   e5_water_discharge_pre_alarm  alarm
1282  5  E6   e6_water_discharge            alarm
1282  6  -    water_level                   alarm
1282  7  EE   ee_eeprom_error               alarm
1282  8  E8   e8_digital_input              alarm
1282  9  E9   e9_digital_input_serious      alarm
1536  0  -    standby
1536  1  -    forced_discharge
1536  2  -    hour_meter_reset
1536  3  -    essence
1536  4  -    timed_extraction_fans
""")

# The identification reply up to the text of its revision.
IDENTITY = "01 2B 0E 01 01 00 00 03 00 04 50 45 47 4F 01 08 55 4D 49 44 4D 53 30 33 02 03"


@pytest.fixture(params=[R12, R18])
def firmware(request):
    return request.param


@pytest.fixture
def device(firmware):
    return Device(firmware)


# The map


def test_has_exactly_these_registers(firmware):
    assert rows_of(firmware) == MAPS[firmware]


@pytest.mark.parametrize(
    ("profile_id", "row"), [pytest.param(p, row, id=f"{p}-{row.address}") for p in MAPS for row in MAPS[p]]
)
def test_register_on_the_wire(profile_id, row):
    check_on_the_wire(profile_id, row)


def test_has_exactly_these_bits(firmware):
    assert bits_of(firmware) == BITS


def test_each_bit_is_on_when_set(firmware):
    for address, bit, _, name, *_ in BITS:
        assert switched_on(Device(firmware).read(int(address), 1 << int(bit)).value) == {name}


def test_named_values():
    off, switch = {0: "disabled"}, {0: "disabled", 1: "enabled"}
    common = {778: off, 782: {0: "loading by steps"}, 784: switch, 791: off, 792: off}
    added = {793: {-1: "continuous"}, 800: switch, 801: off, 803: switch, 804: {0: "continuous"}}
    assert states_of(R12) == common
    assert states_of(R18) == common | added


def test_inlet_fan_time_of_minus_one_is_continuous():
    value = Device(R18).read(793, 0xFFFF).value
    assert (value["value"], value["state"]) == (-1, "continuous")


@pytest.mark.parametrize(
    ("address", "word", "number", "uom"),
    [(258, 0x0012, 1.8, "°C"), (258, 0xFFF0, -1.6, "°C"), (776, 0x0078, 120, "min"), (258, 0x0014, 2.0, "°C")],
)
def test_conversion_examples(device, address, word, number, uom):
    value = device.read(address, word).value
    assert (value["raw"], value["value"], value["uom"]) == (word, number, uom)


def test_hour_meter_is_unsigned(device):
    assert device.read(512, 0xFFFF).value["value"] == 65535


def test_only_the_three_probes_have_fault_values(firmware):
    assert faults_of(firmware) == {address: {(99, None): "probe fault"} for address in (256, 258, 259)}


@pytest.mark.parametrize(("address", "highest"), [(256, 99), (258, 990), (259, 99)])
def test_a_reading_above_99_is_a_faulty_probe(device, address, highest):
    good, bad = device.read(address, highest).value, device.read(address, highest + 1).value
    assert (good["value"], good.get("state")) == (99, None)
    assert (bad["value"], bad["state"], bad["raw"]) == (None, "probe fault", highest + 1)


# Identification and firmware


@pytest.mark.parametrize(
    ("ending", "revision", "profile_id"), [("30 31 33 73 1C", "013", R12), ("30 31 38 32 DB", "018", R18)]
)
def test_identification_example(ending, revision, profile_id):
    device = Device()
    reply = device.send(IDENTIFY, f"{IDENTITY} {ending}").response
    assert reply["identification"] == {"vendor": "PEGO", "product_code": "UMIDMS03", "revision": revision}
    assert device.read(256, 40).response["device"] == profile_id


def test_revision_018_with_the_crc_of_013_is_corrupt():
    device = Device()
    reply = device.send(IDENTIFY, f"{IDENTITY} 30 31 38 73 1C").response
    assert (reply["kind"], reply["crc_expected"]) == ("corrupt", "32db")
    assert "device" not in device.read(256, 40).response


@pytest.mark.parametrize(
    ("revision", "profile_id"),
    [("011", ANY_FIRMWARE), ("012", R12), ("017", R12), ("018", R18), ("019", R18), ("100", R18)],
)
def test_firmware_chooses_the_map(revision, profile_id):
    device = Device()
    device.identify("UMIDMS03", revision)
    assert device.read(256, 40).response["device"] == profile_id


@pytest.mark.parametrize("address", [262, 799, 800, 801, 802, 803, 804])
def test_addresses_that_firmware_12_lacks(address):
    assert codes(Device(R12).refuse_read(address, 1, 2).request) == ["unmapped-address"]
    assert Device(R18).read(address, 1).codes == []


@pytest.mark.parametrize("address", range(793, 799))
def test_unknown_firmware_names_both_meanings_and_picks_neither(address):
    exchange = Device(ANY_FIRMWARE).read(address, 1)
    assert exchange.value == {"address": address, "raw": 1}
    assert exchange.codes == ["ambiguous-firmware"]
    meanings = [row.code for table in MAPS.values() for row in table if row.address == address]
    assert all(f"({code})" in note(exchange.response, "ambiguous-firmware") for code in meanings)


def test_unknown_firmware_does_not_judge_an_ambiguous_write():
    assert Device(ANY_FIRMWARE).write(793, 60).codes == ["ambiguous-firmware"] * 2  # on the request and its reply


def test_unknown_firmware_decodes_what_has_one_meaning():
    assert rows_of(ANY_FIRMWARE) == [row for row in MAPS[R18] if not 793 <= row.address <= 798]
    assert Device(ANY_FIRMWARE).read(792, 5).codes == []
    assert Device(ANY_FIRMWARE).read(799, 80, 1).codes == []


def test_an_ambiguous_register_sets_no_limit():
    device = Device(ANY_FIRMWARE)
    device.read(798, 4)
    assert device.write(769, 50).codes == []


# Limits that name another register


@pytest.mark.parametrize(("profile_id", "hse"), [(R12, 798), (R18, 799)])
@pytest.mark.parametrize(("address", "highest"), [(768, 600), (769, 60)])
def test_setpoints_are_held_to_hse_in_engineering_units_once_it_is_seen(profile_id, hse, address, highest):
    device = Device(profile_id)
    assert device.write(address, highest + 1).codes == []
    device.read(hse, 60)
    assert device.write(address, highest).codes == []
    assert "HSE" in note(device.write(address, highest + 1).request, "out-of-range")


def test_channel_differential_stays_20_below_its_setpoint(device):
    assert device.write(773, 31).codes == []
    device.read(772, 50)
    assert device.write(773, 30).codes == []
    assert "30 % (StC - 20)" in note(device.write(773, 31).request, "out-of-range")


def test_a_limit_follows_accepted_writes_only(device):
    device.write(772, 50)
    device.write(772, 90, exception=3)
    assert device.write(773, 31).codes == ["out-of-range"]
    device.write(772, 90)
    assert device.write(773, 31).codes == []


# Masked writes


@pytest.mark.parametrize(
    ("word", "changes"),
    [
        (0x0101, {"standby": True}),
        (0x0100, {"standby": False}),
        (0x0001, {}),
        (0x0404, {"hour_meter_reset": True}),
        (0x1817, {"essence": False, "timed_extraction_fans": True}),
    ],
)
def test_high_byte_says_which_bits_a_write_changes(device, word, changes):
    assert device.write(1536, word).value["fields"] == changes


def test_a_read_of_the_status_is_not_masked(device):
    fields = device.read(1536, 0x0001).value["fields"]
    assert (len(fields), fields["standby"], fields["essence"]) == (5, True, False)


# Keep-alive

FORCED = pytest.mark.parametrize(
    ("address", "on", "off"), [(1536, 0x0202, 0x0200), (1537, 50, 0)], ids=["discharge", "steam"]
)


@FORCED
def test_forcing_lapses_unless_written_again_within_60_s(device, address, on, off):
    device.write(address, on, at=0)
    assert device.write(address, on, at=59.5).codes == []
    assert device.write(address, on, at=119).codes == []
    assert codes(device.write(address, on, at=179.5).request) == ["keepalive-lapsed"]


@FORCED
def test_reading_does_not_keep_forcing_alive(device, address, on, off):
    device.write(address, on, at=0)
    assert device.read(address, on & 0xFF, at=40).codes == []
    assert device.read(256, 40, at=61).codes == ["keepalive-lapsed"]
    assert device.read(256, 40, at=62).codes == []


@FORCED
def test_forcing_that_was_switched_off_cannot_lapse(device, address, on, off):
    device.write(address, on, at=0)
    device.write(address, off, at=30)
    assert device.write(address, on, at=200).codes == []


@FORCED
def test_a_refused_write_does_not_keep_forcing_alive(device, address, on, off):
    device.write(address, on, at=0)
    device.write(address, on, exception=3, at=40)
    assert device.read(256, 40, at=61).codes == ["keepalive-lapsed"]


@pytest.mark.parametrize(("address", "word"), [(1536, 0x0101), (1536, 0x0002), (1537, 50)])
def test_other_writes_do_not_keep_forced_discharge_alive(device, address, word):
    device.write(1536, 0x0202, at=0)
    device.write(address, word, at=40)
    assert "forced discharge" in note(device.read(256, 40, at=61).request, "keepalive-lapsed")


def test_the_other_commands_need_no_keepalive(device):
    device.write(1536, 0x1D1F, at=0)
    assert device.read(256, 40, at=600).codes == []


# Rules and refusals


def test_a_read_takes_at_most_10_registers(device):
    assert device.read(768, *[1] * 10).codes == []
    refused = device.refuse_read(768, 11, 3)
    assert codes(refused.request) == ["read-too-long"]
    assert "allows 10" in note(refused.response, "exception-cause")


def test_a_read_may_not_run_past_its_block(device):
    refused = device.refuse_read(1280, 4, 2)
    assert codes(refused.request) == ["unmapped-address"]
    assert "1283" in note(refused.response, "exception-cause")


@pytest.mark.parametrize("pdu", ["01 0000 0001", "04 0100 0001", "05 0000 FF00", "10 0301 0001 02 0032"])
def test_other_functions_are_unsupported(device, pdu):
    request = bytes.fromhex(pdu)
    assert codes(device.ask(request, bytes([request[0] | 0x80, 1])).request) == ["unsupported-function"]


def test_identification_is_supported(device, firmware):
    assert device.identify("UMIDMS03", f"0{firmware[-2:]}").codes == []


def test_takes_no_broadcasts(device):
    assert device.broadcast(769, 50).codes == ["broadcast-unsupported"]


def test_has_no_scan_delay(device):
    device.read(256, 40, at=0)
    assert device.read(256, 40, at=0.1).codes == []


@pytest.mark.parametrize(
    ("exception", "causes"),
    [
        (1, ["3, 6 and 43/14"]),
        (2, ["does not exist", "past the end", "read-only"]),
        (3, ["out of range", "10 registers", "id code"]),
    ],
)
def test_a_refusal_with_no_visible_reason_lists_the_possible_causes(device, exception, causes):
    text = note(device.write(770, 50, exception=exception).response, "exception-cause")
    assert [cause for cause in causes if cause not in text] == []

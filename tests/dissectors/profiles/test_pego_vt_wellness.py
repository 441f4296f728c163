"""The Pego Vision Touch Wellness. The tables are typed from the maker's manual, not made from the profile."""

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

WELLNESS = "pego-vt-wellness"

# address, access, sign, scale, unit, range, maker's code, name
MAP = rows("""
256   r   s  0.1  °C   -           -    ambient_temperature
257   r   u  1    %    -           -    ambient_humidity
512   r   s  0.1  °C   -10..10     Cat  temperature_calibration
513   r   s  1    %    -20..20     CaU  humidity_calibration
514   r   u  1    -    0..2        mOd  operating_mode
515   r   u  1    -    0..1        EnA  air_change_enabled
516   r   u  1    -    0..1        EnC  programmable_thermostat
517   r   u  1    -    0..1        EUm  easysteam_humidifier
768   rw  s  0.1  °C   0..HSt      -    temperature_setpoint
769   rw  u  1    %    0..100      -    humidity_setpoint
770   rw  u  0.1  °C   0.2..10     dtC  heating_differential
771   rw  u  1    %    1..10       dUU  humidification_differential
772   rw  u  1    min  0..120      drA  air_change_duration
773   rw  s  0.1  °C   30..99      SrA  air_change_setpoint
774   rw  u  1    min  0..tFm      tF   operating_time
775   rw  u  1    min  0..720      tFm  maximum_operating_time
776   rw  u  1    min  0..1439     oAp  scheduled_start_time
777   rw  u  1    -    0..1        -    scheduled_start
778   rw  s  0.1  °C   20..99      HSt  maximum_temperature_setpoint
779   rw  u  1    s    1..120      Ldt  colour_cycle_speed
780   rw  u  1    -    1..4        Lcy  colour_cycle
1024  rw  u  1    min  0..59       -    clock_minute
1025  rw  u  1    h    0..23       -    clock_hour
1026  rw  u  1    -    2000..4000  -    clock_year
1027  rw  u  1    -    1..12       -    clock_month
1028  rw  u  1    -    1..31       -    clock_day
1029  rw  u  1    -    0..6        -    clock_weekday
1280  r   u  1    -    -           -    outputs_1
1281  r   u  1    -    -           -    outputs_2
1282  r   u  1    -    -           -    inputs_1
1283  r   u  1    -    -           -    inputs_2
1284  r   u  1    -    -           -    alarms_1
1285  r   u  1    -    -           -    alarms_2
1286  r   u  1    -    -           -    alarms_3
1287  r   u  1    -    0..119      -    rgb_light_code
1536  rw  u  1    -    -           -    device_status
""")

# address, bit, maker's code, name
BITS = bits("""
1280  0   -    heating_1
1280  1   -    heating_2
1280  2   -    heating_3
1280  3   -    air_change
1280  4   -    humidification
1280  5   -    light
1280  6   -    rgb_light
1280  8   -    heated_air_change
1280  10  -    alarm_output
1282  0   -    standby
1282  1   -    heating_disabled
1282  2   -    humidity_disabled
1282  4   -    general_alarm
1282  6   -    humidifier_alarm
1282  7   -    fan_protection
1282  8   -    warning_1
1282  9   -    warning_2
1282  10  -    warning_3
1284  0   En   en_no_communication                   alarm
1284  1   E0   e0_panel_eeprom                       alarm
1284  2   E1   e1_probe_1_fault                      alarm
1284  3   E2   e2_probe_2_fault                      alarm
1284  4   E3   e3_probe_3_fault                      alarm
1284  5   E4   e4_probe_4_fault                      alarm
1284  6   E5   e5_probe_5_fault                      alarm
1284  7   Eg   eg_general                            alarm
1284  8   EU   eu_humidifier                         alarm
1284  9   EF   ef_fan_protection                     alarm
1284  12  EnI  eni_master_initialization             alarm
1284  14  E0m  e0m_master_eeprom                     alarm
1284  15  Ec1  ec1_configuration_error_1             alarm
1285  0   Ec2  ec2_configuration_error_2             alarm
1285  1   Ec3  ec3_configuration_error_3             alarm
1285  3   EnU  enu_humidifier_communication          alarm
1285  5   EIU  eiu_humidifier_level                  alarm
1285  6   E0U  e0u_humidifier_probe_fault            alarm
1285  7   E1U  e1u_humidifier_current_fault          alarm
1285  8   E2U  e2u_humidifier_channel_probe_fault    alarm
1285  9   E3U  e3u_humidifier_water_load             alarm
1285  10  E5U  e5u_humidifier_discharge_pre_alarm    alarm
1285  11  E6U  e6u_humidifier_water_discharge        alarm
1285  12  E8U  e8u_humidifier_digital_input          alarm
1285  13  E9U  e9u_humidifier_digital_input_serious  alarm
1285  14  -    warning_1                             alarm
1285  15  -    warning_2                             alarm
1286  0   -    warning_3                             alarm
1286  2   -    digital_input_configuration           alarm
1286  3   -    digital_output_configuration          alarm
1286  4   -    analog_input_configuration            alarm
1286  5   -    analog_output_configuration           alarm
1536  0   -    standby
1536  1   -    light
1536  2   -    rgb_light
1536  3   -    air_change
""")

# The identification reply up to the text of its revision.
IDENTITY = "01 2B 0E 01 01 00 00 03 00 04 50 45 47 4F 01 08 56 54 5F 5F 5F 57 45 4C 02 03"


@pytest.fixture
def device():
    return Device(WELLNESS)


# The map


def test_has_exactly_these_registers():
    assert rows_of(WELLNESS) == MAP


@pytest.mark.parametrize("row", MAP, ids=lambda row: str(row.address))
def test_register_on_the_wire(row):
    check_on_the_wire(WELLNESS, row)


def test_has_exactly_these_bits():
    assert bits_of(WELLNESS) == BITS


def test_each_bit_is_on_when_set():
    for address, bit, _, name, *_ in BITS:
        assert switched_on(Device(WELLNESS).read(int(address), 1 << int(bit)).value) == {name}


def test_the_alarm_bit_with_no_known_name_is_still_shown(device):
    device.read(1285, 1 << 4)
    assert "alarms 2 = bit 4" in device.text()


def test_named_values():
    assert states_of(WELLNESS) == {
        514: {0: "sauna", 1: "wet sauna", 2: "Turkish bath"},
        **{address: {0: "disabled", 1: "enabled"} for address in (515, 516, 517, 777)},
        780: {1: "120 colours", 2: "4 colours", 3: "cold colours", 4: "warm colours"},
        1029: dict(enumerate(["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"])),
    }


@pytest.mark.parametrize(
    ("address", "word", "number", "uom"),
    [(256, 0x0012, 1.8, "°C"), (256, 0xFFF0, -1.6, "°C"), (772, 0x0078, 120, "min"), (256, 0x0014, 2.0, "°C")],
)
def test_conversion_examples(device, address, word, number, uom):
    value = device.read(address, word).value
    assert (value["raw"], value["value"], value["uom"]) == (word, number, uom)


def test_measurements_start_at_256_not_250(device):
    assert codes(device.refuse_read(250, 1, 2).request) == ["unmapped-address"]
    assert [value["value"] for value in device.read(256, 855, 12).values] == [85.5, 12]


def test_humidity_calibration_is_signed(device):
    assert device.read(513, 0xFFEC).value["value"] == -20


def test_the_last_clock_register_is_the_weekday(device):
    assert device.read(1024, 30, 18, 2024, 1, 1, 0).values[-1]["state"] == "Monday"


def test_only_the_two_probes_have_fault_values():
    assert faults_of(WELLNESS) == {256: {9999: "probe fault"}, 257: {999: "probe fault"}}


def test_faulty_probes_have_no_value(device):
    assert [(v["value"], v["state"]) for v in device.read(256, 9999, 999).values] == [(None, "probe fault")] * 2


def test_a_hot_wet_sauna_is_no_fault(device):
    assert [(v["value"], v.get("state")) for v in device.read(256, 999, 100).values] == [(99.9, None), (100, None)]


# Identification


def test_identification_example():
    device = Device()
    reply = device.send(IDENTIFY, f"{IDENTITY} 30 30 30 2A CE").response
    assert reply["identification"] == {"vendor": "PEGO", "product_code": "VT___WEL", "revision": "000"}
    assert device.read(256, 800).response["device"] == WELLNESS


def test_identification_example_with_a_digit_lost_identifies_nothing():
    device = Device()
    assert "identification" not in device.send(IDENTIFY, f"{IDENTITY} 30 30 2A CE").response
    assert "device" not in device.read(256, 800).response


def test_any_revision_has_this_map():
    assert Device().identify("VT___WEL", "005").response["device"] == WELLNESS


# Writes


@pytest.mark.parametrize(("address", "limit", "code", "highest"), [(768, 778, "HSt", 855), (774, 775, "tFm", 240)])
def test_a_limit_that_names_a_register_holds_once_that_is_seen(device, address, limit, code, highest):
    assert device.write(address, highest + 1).codes == []
    device.read(limit, highest)
    assert device.write(address, highest).codes == []
    assert code in note(device.write(address, highest + 1).request, "out-of-range")


@pytest.mark.parametrize(
    ("word", "changes"),
    [
        (0x0101, {"standby": True}),
        (0x0100, {"standby": False}),
        (0x0001, {}),
        (0x0E05, {"light": False, "rgb_light": True, "air_change": False}),
    ],
)
def test_high_byte_says_which_bits_a_write_changes(device, word, changes):
    assert device.write(1536, word).value["fields"] == changes


def test_no_command_needs_a_keepalive(device):
    device.write(1536, 0x0F0F, at=0)
    assert device.read(256, 800, at=600).codes == []


@pytest.mark.parametrize("exception", [2, 3])
@pytest.mark.parametrize(("address", "word"), [(1024, 30), (1025, 18), (1026, 2024), (1027, 1), (1028, 1), (1029, 0)])
def test_a_refused_clock_write_points_to_running_regulation(device, address, word, exception):
    refused = device.write(address, word, exception=exception)
    assert "while regulation runs" in note(refused.response, "exception-cause")


# Rules and refusals


def test_a_read_takes_at_most_10_registers(device):
    assert device.read(768, *[1] * 10).codes == []
    refused = device.refuse_read(768, 11, 3)
    assert codes(refused.request) == ["read-too-long"]
    assert "allows 10" in note(refused.response, "exception-cause")


def test_a_read_may_not_run_past_its_block(device):
    assert "258" in note(device.refuse_read(256, 3, 2).request, "unmapped-address")


@pytest.mark.parametrize("pdu", ["01 0000 0001", "04 0100 0001", "05 0000 FF00", "10 0301 0001 02 0032"])
def test_other_functions_are_unsupported(device, pdu):
    request = bytes.fromhex(pdu)
    assert codes(device.ask(request, bytes([request[0] | 0x80, 1])).request) == ["unsupported-function"]


def test_identification_is_supported(device):
    assert device.identify("VT___WEL", "000").codes == []


def test_takes_no_broadcasts(device):
    assert device.broadcast(769, 50).codes == ["broadcast-unsupported"]


def test_has_no_scan_delay(device):
    device.read(256, 800, at=0)
    assert device.read(256, 800, at=0.1).codes == []


@pytest.mark.parametrize(
    ("exception", "causes"),
    [(1, ["3, 6 and 43/14"]), (2, ["does not exist", "past the end", "read-only"]), (3, ["out of range", "id code"])],
)
def test_a_refusal_with_no_visible_reason_lists_the_possible_causes(device, exception, causes):
    text = note(device.write(769, 50, exception=exception).response, "exception-cause")
    assert [cause for cause in causes if cause not in text] == []

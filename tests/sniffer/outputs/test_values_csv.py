import csv

from tests.support import command
from tests.support.wire import frame

PROFILE = """
format = 1
name = "Meter"

[[register]]
name = "temperature"
address = 0
type = "int16"
scale = 0.1
uom = "°C"

[[register]]
name = "tag"
address = 1
type = "string"
length = 2
"""
READ, REPLY = frame("01 03 0000 0004"), frame("01 03 08 FFF0" + b"=1+2".hex() + "0007")
WRITE, REFUSED, REFUSAL = frame("01 06 0000 0064"), frame("01 06 0000 0065"), frame("01 86 03")


def rows(tmp_path, form, delimiter):
    (tmp_path / "meter.toml").write_text(PROFILE, "utf-8")
    frames = enumerate([READ, REPLY, WRITE, WRITE, REFUSED, REFUSAL])
    (tmp_path / "log.csv").write_text(
        "time,hex\n" + "".join(f"1767225600.{100 + 50 * i},{f.hex()}\n" for i, f in frames)
    )
    arguments = ("read", "log.csv", "--device", "1=meter.toml", "--format", form)
    result = command.rtusniff(*arguments, cwd=tmp_path, env={"TZ": "UTC"})
    assert result.stdout.startswith(b"\xef\xbb\xbftime"), result.messages
    return list(csv.reader(result.stdout.decode("utf-8-sig").splitlines(), delimiter=delimiter))


def test_a_row_for_each_value_that_was_read_or_accepted(tmp_path):
    header, *found = rows(tmp_path, "values", ",")
    assert header[:6] == ["time", "unit", "register", "name", "value", "uom"]
    assert found[0][0].startswith("2026-01-01 00:00:00.1")
    assert [(*row[1:6], row[8]) for row in found] == [
        ("1", "0", "temperature", "-1.6", "°C", "read"),
        ("1", "1", "tag", "'=1+2", "", "read"),
        ("1", "3", "", "7", "", "read"),
        ("1", "0", "temperature", "10.0", "°C", "write"),
    ]


def test_for_a_spreadsheet_with_decimal_commas(tmp_path):
    first = rows(tmp_path, "values-semicolon", ";")[1]
    assert (first[0][:21], first[4]) == ("2026-01-01 00:00:00,1", "-1,6")

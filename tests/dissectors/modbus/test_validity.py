import pytest

from dissectors.modbus.validity import request_notes
from dissectors.notes import Note
from tests.support.wire import frame


@pytest.mark.parametrize(
    ("request_hex", "text"),
    [
        ("01 05 0000 0001", "writes 0001 to a coil; the standard allows only 0000 and FF00"),
        ("01 03 0000 0000", "reads 0 registers; the standard allows 1 to 125"),
        ("01 04 0000 007e", "reads 126 registers; the standard allows 1 to 125"),
        ("01 02 0000 07d1", "reads 2001 bits; the standard allows 1 to 2000"),
        ("01 03 ffff 0002", "reads up to address 65536; the last is 65535"),
        ("01 10 0000 0000 00", "writes 0 registers; the standard allows 1 to 123"),
        ("01 10 0000 0002 02 0001", "its byte count is 2, but a quantity of 2 takes 4"),
        ("01 0f 0000 0009 01 ff", "its byte count is 1, but a quantity of 9 takes 2"),
        ("01 0f 0000 07b1 f7" + "00" * 247, "writes 1969 bits; the standard allows 1 to 1968"),
        ("01 17 0000 0001 0000 007a f4" + "00" * 244, "writes 122 registers; the standard allows 1 to 121"),
        (
            "01 17 0000 0000 ffff 0002 04 0001 0002",
            "reads 0 registers; the standard allows 1 to 125; writes up to address 65536; the last is 65535",
        ),
    ],
    ids=lambda text: text[:24],
)
def test_a_request_that_breaks_the_standard_gets_one_note(request_hex, text):
    assert request_notes(frame(request_hex)) == (Note("invalid-request", text),)


@pytest.mark.parametrize(
    "request_hex",
    [
        *("01 05 ffff ff00", "01 05 0000 0000", "01 06 ffff 1234", "01 16 ffff 00f2 0025"),
        *("01 03 ff83 007d", "01 01 0000 07d0", "01 0f 0000 0009 02 ff01", "01 17 0000 007d ffff 0001 02 0001"),
        *("01 07", "01 41 0000 0000", "01 10 0000", "01 03 0000 0000 00"),  # a wrong length has its own note
    ],
)
def test_others_get_none(request_hex):
    assert request_notes(frame(request_hex)) == ()

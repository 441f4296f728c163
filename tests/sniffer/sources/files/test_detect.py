"""A dump that is taken for another format loses most of its bytes."""

from random import Random

import pytest

from sniffer.model.line import Line
from sniffer.sources.files.detect import FORMATS, detect
from tests.support.scoring import simulate
from tests.support.wire import frame


@pytest.mark.parametrize("size", [40, 500, 8192])
def test_random_bytes_are_raw(size):
    assert {detect(Random(seed).randbytes(size), "file").title for seed in range(60)} == {FORMATS["raw"].title}


def test_bus_bytes_are_raw_wherever_they_begin():
    data = b"".join(sent.data for sent in simulate("usb-16ms", Line(), seed=1, dirty=True, polls=400)[0])
    heads = [data[start : start + size] for start in range(0, 3000, 61) for size in (30, 300, 8192)]
    assert {detect(head, "file").title for head in heads} == {FORMATS["raw"].title}


def test_a_bus_whose_registers_hold_hex_text_is_raw():
    text = (frame("01 03 0000 0002").hex(" ") + "\n").encode() * 8
    data = (frame("01 03 0000 0060") + frame("01 03 C0" + text.hex())) * 20
    assert detect(data, "file") == FORMATS["raw"]

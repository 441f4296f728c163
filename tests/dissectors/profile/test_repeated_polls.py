"""What is worked out once for a poll must not hide what differs in a later reply."""

import struct

import pytest

from dissectors.devices import Devices
from dissectors.modbus.crc import with_crc
from dissectors.profile.rules import Watch
from sniffer.model.events import Chunk
from sniffer.model.line import Line
from tests.support.scoring import frames_of

PROFILE = """
[[register]]
address = 0
name = "ceiling"
type = "uint32"
[[register]]
address = 2
name = "setpoint"
max = "ceiling"
"""
READ = with_crc(bytes.fromhex("01 03 0000 0002"))


@pytest.fixture
def watch(load):
    return Watch(load(PROFILE))


def answer(watch, reply, request=READ):
    return [note.code for note in watch.on_response(with_crc(bytes.fromhex(reply)), request, ())]


def allows(watch, setpoint):
    return not watch.on_request(with_crc(struct.pack(">BBHH", 1, 6, 2, setpoint)), None, 0)


def test_a_limit_follows_every_reply_whatever_its_form(watch):
    for start, ceiling in [("010304", 10), ("010304", 20), ("01030004", 30), ("01030004", 40), ("010304", 10)]:
        assert answer(watch, f"{start} {ceiling:08x}") == []
        assert allows(watch, ceiling)
        assert not allows(watch, ceiling + 1)


def test_a_short_reply_is_noted_between_whole_ones(watch):
    replies = ["010304 00000001", "010302 0000", "010304 00000001"]
    assert [answer(watch, reply) for reply in replies] == [[], ["partial-value"], []]


def test_a_repeated_reply_is_learned_again_after_a_gap(watch):
    answer(watch, "010304 0000000a")
    watch.interrupt()
    assert allows(watch, 11)
    answer(watch, "010304 0000000a")
    assert not allows(watch, 11)


def test_a_repeated_write_with_a_read_takes_effect_each_time(watch):
    write_ceiling = with_crc(bytes.fromhex("01 17 0002 0001 0000 0002 04 00000063"))
    for _ in range(2):
        answer(watch, "010304 0000000a")
        answer(watch, "011702 0000", write_ceiling)
        assert allows(watch, 99)


def test_a_profile_given_later_decodes_a_poll_that_was_heard_without(load):
    devices, chunks = Devices(), [Chunk(None, READ + with_crc(bytes.fromhex("010304 0000000a")))]
    frames_of(chunks, Line(), devices=devices)
    devices.assign(1, profile := load(PROFILE))
    assert [frame.profile for frame in frames_of(chunks, Line(), devices=devices)] == [profile, profile]

from random import Random

import pytest

from sniffer.model.line import SECOND
from tests.support.packets import (
    ACK,
    EPOCH,
    RESET,
    Blocks,
    TcpTalk,
    events_by_bus,
    in_ethernet,
    message,
    opened_capture,
    outline,
    pcap_file,
)
from tests.support.wire import events_of

ASKS = [message(number, "01 03 0000 0004") for number in range(1, 5)]
ANSWERS = [message(number, "01 03 08 0001 0000 0003 0004") for number in range(1, 5)]
DIALOGUE = [data for pair in zip(ASKS, ANSWERS, strict=True) for data in pair]


@pytest.mark.parametrize("seed", range(40))
def test_split_merged_repeated_overlapping_and_shuffled_segments(seed):
    rng = Random(seed)
    talk = TcpTalk(numbers=(2**32 - rng.randrange(60), 2**31 - rng.randrange(60)))
    packets, sent = talk.open(), [b"", b""]
    for side, data in [(0, b"".join(ASKS)), (1, b"".join(ANSWERS))] * 2:
        segments = []
        while data:
            size, back = rng.randint(1, 30), min(len(sent[side]), rng.choice([0, 0, 5]))
            segment = talk.send(side, sent[side][len(sent[side]) - back :] + data[:size], back=back)
            segments += [segment] * rng.choice([1, 1, 2])
            sent[side], data = sent[side] + data[:size], data[size:]
        packets += rng.sample(segments, len(segments))
    assert outline(packets + talk.close()) == [*(ASKS + ANSWERS) * 2, "closed"]


def test_a_reply_that_was_captured_before_its_request_follows_it():
    packets = TcpTalk().turns(*DIALOGUE)
    packets[2:4] = packets[3], packets[2]
    assert outline(packets) == DIALOGUE


def test_keep_alives_are_no_bytes():
    talk = TcpTalk()
    packets = [talk.send(0, b"\0", ACK, back=1), talk.send(1, b"", ACK, back=1), *talk.turns(*DIALOGUE[:2])]
    packets += [talk.send(0, b"\0", ACK, back=1), *talk.turns(*DIALOGUE[2:])]
    assert outline(packets) == DIALOGUE


@pytest.mark.parametrize("cut", range(1, len(ANSWERS[0])))
def test_a_capture_that_starts_inside_a_message(cut):
    talk = TcpTalk()
    found = outline([talk.send(1, ANSWERS[0][cut:]), *talk.turns(*DIALOGUE[2:])])
    found.remove(("noise", ANSWERS[0][cut:]))
    assert found == DIALOGUE[2:]


@pytest.mark.parametrize("lost", range(2, 7))
def test_a_lost_segment_is_one_gap_in_its_place(lost):
    packets = TcpTalk().turns(*DIALOGUE)
    del packets[lost]
    assert outline(packets) == [*DIALOGUE[:lost], ("gap", len(DIALOGUE[lost])), *DIALOGUE[lost + 1 :]]


def test_a_segment_that_is_sent_again_much_later_fills_its_place():
    talk = TcpTalk()
    first, second, third = (talk.send(0, data) for data in ASKS[:3])
    assert outline([first, third, (EPOCH + 3 * SECOND, second)]) == ASKS[:3]


def test_no_message_is_made_across_a_lost_segment():
    talk = TcpTalk()
    start, _, end = (talk.send(0, data) for data in (ASKS[0] + ASKS[1][:8], ASKS[1][8:10], ASKS[1][10:] + ASKS[2]))
    assert outline([start, end]) == [ASKS[0], ("noise", ASKS[1][:8]), ("gap", 2), ("noise", ASKS[1][10:]), ASKS[2]]


def test_a_message_that_is_shorter_than_it_says_does_not_swallow_the_next():
    talk = TcpTalk()
    packets = [talk.send(1, data) for data in (ANSWERS[0], ANSWERS[1][:9], ANSWERS[2])]
    assert outline(packets) == [ANSWERS[0], ("noise", ANSWERS[1][:9]), ANSWERS[2]]


def test_what_the_snap_length_cut_off_is_a_gap():
    found = outline(TcpTalk().turns(*DIALOGUE[:3]), snap=52)
    assert found == [ASKS[0], ("noise", ANSWERS[0][:12]), ("gap", 5), ASKS[1]]


@pytest.mark.parametrize("ending", ["FIN", "RST", "unseen"])
def test_a_port_that_is_used_again_is_a_new_connection(ending):
    old, new = TcpTalk(), TcpTalk(numbers=(900, 6_999_990))
    packets = old.open() + old.turns(*DIALOGUE[:2])
    packets += {"FIN": old.close(), "RST": [old.send(1, b"bye", RESET)], "unseen": []}[ending]
    assert outline(packets + new.open() + new.turns(*DIALOGUE[2:])) == [*DIALOGUE[:2], "closed", *DIALOGUE[2:]]


def test_a_new_connection_whose_handshake_was_missed_is_read():
    packets = TcpTalk().turns(*DIALOGUE[:2]) + TcpTalk(numbers=(2**32 - 10**8, 10**9)).turns(*DIALOGUE[2:])
    assert outline(packets) == [*DIALOGUE[:2], ("gap", None), *DIALOGUE[2:]]


def test_a_packet_that_two_interfaces_saw_counts_once():
    talk = TcpTalk()
    packets = talk.open() + talk.turns(*DIALOGUE) + talk.close()
    content = Blocks().file([(101,), (1,)], [item for data in packets for item in ((0, data), (1, in_ethernet(data)))])
    ((*cuts, _),) = events_by_bus(content).values()
    assert [cut.data for cut in cuts] == DIALOGUE


def test_what_is_left_out_is_counted():
    packets = TcpTalk().turns(*DIALOGUE)
    capture = opened_capture(pcap_file([*packets[2:], packets[3], packets[0]]))
    list(events_of(capture))
    assert capture.remarks == [
        "repeated packets, read once: 1",
        "TCP segments left out, as they came after the bytes that follow them: 1",
    ]

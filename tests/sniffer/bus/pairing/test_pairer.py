import pytest

from sniffer.model.events import Chunk, Cut, Gap, Idle
from sniffer.model.line import MILLISECOND, SECOND
from tests.support.scoring import as_live, records_of
from tests.support.wire import codes, flipped, frame, heard, story

READ, REPLY = frame("01 03 0000 0002"), frame("01 03 04 0001 0002")
OTHER, OTHER_REPLY = frame("09 04 0010 0001"), frame("09 04 02 0007")
WRITE = frame("01 06 0005 0063")
COPIED = [WRITE, frame("01 05 0001 ff00"), frame("01 08 0000 1234"), frame("01 16 0004 00f2 0025")]


def run(*items, receiver="analyzer"):
    return records_of(heard(*items, receiver=receiver))


@pytest.fixture(params=["analyzer", "uart", "usb-16ms"])
def told(request):
    return lambda *items: story(run(*items, receiver=request.param))


def test_a_missing_reply_and_a_retry():
    records = run(READ, 500, READ, 10, REPLY)
    assert story(records) == "request, unanswered>1, request, response>2"
    assert records[2].retry_of == 1


def test_a_request_waiting_at_the_end_is_not_called_unanswered():
    chunks = heard(READ)
    assert story(records_of([*chunks, Idle(chunks[-1].time + SECOND)])) == "request"
    assert story(records_of([*chunks, Idle(chunks[-1].time + 6 * SECOND)])) == "request, unanswered>1"


def test_an_exception_answers_its_request():
    response = run(READ, 10, frame("01 83 02"))[1]
    assert (response.request.n, response.function, response.exception) == (1, 3, 2)


def test_a_capture_that_starts_with_a_reply(told):
    assert told(REPLY, 10, READ, 10, REPLY) == "response, request, response>2"


def test_a_broadcast_waits_for_nothing(told):
    broadcast = frame("00 06 0005 0001")
    assert told(broadcast, 150, broadcast, 150, READ, 9, REPLY) == "request, request, request, response>3"


def test_a_unit_that_answers_the_broadcast_address():
    records = run(frame("00 04 2000 0001"), 10, frame("00 04 02 0001"))
    assert story(records) == "request, response>1" and codes(records[1]) == ["broadcast-answered"]


@pytest.mark.parametrize("request_", COPIED, ids=bytes.hex)
def test_time_tells_a_copied_reply_from_a_retry(told, request_):
    assert told(request_, 20, request_, 30, request_, 20, request_) == "request, response>1, request, response>3"
    assert told(request_, 1000, request_, 20, request_) == "request, unanswered>1, request, response>2"


def test_a_short_timeout_is_learned(told):
    text = told(READ, 8, REPLY, 9, OTHER, 100, OTHER, 100, WRITE, 100, WRITE, 8, WRITE)
    assert text.endswith("request, unanswered>5, request, response>6")


def test_a_slow_write_is_not_a_retry(told):
    assert told(READ, 8, REPLY, 9, WRITE, 350, WRITE, 9, READ, 8, REPLY).count("unanswered") == 0


def test_a_slow_write_misread_live_is_known_the_next_time():
    cycle = (READ, 8, REPLY, 9, WRITE, 350, WRITE, 9)
    assert story(records_of(as_live(heard(*cycle * 4)))).endswith(
        "response>11, request, response>13, request, response>15"
    )


def test_a_copy_after_a_damaged_reply_is_a_retry(told):
    text = told(READ, 9, REPLY, 9, WRITE, 9, flipped(WRITE, 4), 9, WRITE, 9, WRITE)
    assert text == "request, response>1, request, corrupt>3, request, response>5"


def test_a_retry_after_a_damaged_reply_is_no_echo(told):
    assert told(READ, 5, REPLY[:3], 5, READ, 9, REPLY) == "request, corrupt>1, request, response>3"


def test_a_damaged_request_does_not_excuse_the_unit_before_it(told):
    assert told(READ, 9, REPLY, 9, READ, 1000, flipped(READ, 4), 1000, OTHER).endswith("unanswered>3, corrupt, request")


def test_echoes(told):
    text = told(READ, READ, 9, REPLY, 9, WRITE, WRITE, 9, WRITE)
    assert text == "request, echo>1, response>1, request, echo>4, response>4"


def test_fine_timing_shows_the_very_first_echo_of_a_write():
    assert story(run(WRITE, WRITE, 9, WRITE)) == "request, echo>1, response>1"


def test_a_reply_on_a_virtual_port_is_no_echo():
    assert story(records_of([Chunk(SECOND, WRITE), Chunk(SECOND + MILLISECOND, WRITE)])) == "request, response>1"


def test_without_times_a_steady_repeat_is_found_to_be_an_echo():
    assert story(run(*[READ, READ, REPLY] * 5, receiver="raw")).endswith("request, echo>13, response>13")


def test_a_late_reply_belongs_to_its_own_request():
    records = run(READ, 300, OTHER, 9, OTHER_REPLY, 40, REPLY)
    assert story(records) == "request, unanswered>1, request, response>2, response>1"
    assert codes(records[-1]) == ["late-reply"] and records[-1].latency > 349 * MILLISECOND


def test_a_late_reply_does_not_close_the_waiting_request(told):
    assert told(READ, 300, OTHER, 9, REPLY, 9, OTHER_REPLY) == "request, unanswered>1, request, response>1, response>2"


def test_a_late_reply_from_the_unit_that_is_asked_again(told):
    second, its_reply = frame("01 03 0064 0001"), frame("01 03 02 0009")
    assert told(READ, 300, second, 9, REPLY, 9, its_reply) == "request, unanswered>1, request, response>1, response>2"


def test_a_late_copy(told):
    assert told(WRITE, 300, OTHER, 9, WRITE, 9, OTHER_REPLY) == "request, unanswered>1, request, response>1, response>2"


def test_a_unit_known_to_be_late_is_not_credited_with_the_retry():
    cycle = (READ, 300, READ, 60, REPLY, 299, REPLY, 2000)
    assert story(run(*cycle * 2)).endswith("request, unanswered>5, request, response>5, response>6")


def test_a_doubled_reply_is_noted():
    records = run(READ, 9, REPLY, 9, REPLY)
    assert story(records) == "request, response>1, response>1" and codes(records[2]) == ["second-reply"]


def test_a_reply_of_24_coils_is_as_long_as_a_request(told):
    asked, reply = frame("01 01 0300 0018"), frame("01 01 03 01 00 05")
    assert told(asked, 1000, asked, 9, reply, 9, asked) == "request, unanswered>1, request, response>2, request"


def test_vendor_functions_pair(told):
    asked, reply = frame("01 41 aa"), frame("01 41 bbcc")
    text = told(asked, 9, reply, 9, asked, 1000, asked, 9, frame("01 c1 01"))
    assert text == "request, response>1, request, unanswered>3, request, response>4"


def test_another_units_reply_is_taken_only_when_it_keeps_happening():
    records = run(*(frame("81 03 0000 0001"), 9, frame("51 03 02 0001"), 50) * 4)
    assert story(records).startswith("request, response, unanswered>1")
    assert story(records).endswith("request, response>7") and codes(records[-1]) == ["other-unit"]


@pytest.mark.parametrize("receiver", ["analyzer", "usb-16ms", "raw"])
@pytest.mark.parametrize(("count", "reply", "raws"), [(1, "0002 1781", [0x1781]), (2, "0004 0001 0002", [1, 2])])
def test_a_reply_with_a_two_byte_count(receiver, count, reply, raws):
    response = run(frame(f"01 03 0000 000{count}"), 9, frame("01 03" + reply), receiver=receiver)[1]
    assert codes(response) == ["wide-byte-count"] and [value.raw for value in response.values()] == raws


def test_swapped_crc_bytes_are_named():
    assert codes(run(READ[:6] + READ[:5:-1])[0]) == ["crc-swapped"]


def test_a_unit_is_not_blamed_for_a_gap_in_the_capture():
    events = [
        Chunk(SECOND, READ),
        Gap(SECOND + MILLISECOND, "unplugged"),
        Chunk(9 * SECOND, REPLY),
        Chunk(10 * SECOND, READ),
    ]
    assert story(records_of(events)) == "request, gap, response, request"


def last_cycle(cycle, *before, receiver="usb-16ms", times=6):
    """The kinds in the last of several equal cycles, decided live, when hindsight has had its say."""
    records = records_of(as_live(heard(*before, *cycle * times, READ, receiver=receiver)))
    sent = sum(isinstance(item, bytes) for item in cycle)
    return " ".join([record.kind for record in records if hasattr(record, "kind")][-sent - 1 : -1])


@pytest.mark.parametrize("timeout", [100, 300, 1000])
@pytest.mark.parametrize("tries", [2, 3, 4])
def test_a_dead_unit_that_is_only_written_to_never_seems_to_answer(timeout, tries):
    cycle = (OTHER, 9, OTHER_REPLY, 20, *(WRITE, timeout) * tries, 400)
    assert last_cycle(cycle, receiver="analyzer") == "request response" + " request" * tries


def test_a_slow_write_is_told_from_a_timeout_by_its_unsteady_delay():
    cycle = [item for delay in (270, 330, 300) for item in (OTHER, 9, OTHER_REPLY, 20, WRITE, delay, WRITE, 500)]
    assert last_cycle(cycle, times=2) == " ".join(["request response"] * 6)


def test_an_answered_retry_teaches_a_short_timeout():
    cycle = (OTHER, 3, OTHER_REPLY, 5, WRITE, 100, WRITE, 3, WRITE, 5)
    records = run(*cycle * 6, receiver="usb-16ms")
    assert story(records).count("unanswered") == 6 and story(records).endswith("request, response>29")


def test_an_echo_is_found_on_a_bus_with_nothing_but_writes():
    assert last_cycle((WRITE, WRITE, 20, WRITE, 500)) == "request echo response"


def test_a_damaged_echo_is_not_a_damaged_reply():
    assert story(run(READ, READ, 9, REPLY, 9, READ, flipped(READ, 3), 9, REPLY)).endswith(
        "request, corrupt, response>4"
    )


def test_a_late_copy_after_an_answered_retry_is_learned():
    cycle = (OTHER, 9, OTHER_REPLY, 20, WRITE, 500, WRITE, 9, WRITE, 110, WRITE, 2000)
    assert last_cycle(cycle) == "request response request request response response"


def test_a_capture_that_began_with_a_copied_reply_turns_itself_round():
    records = run(WRITE[3:], 20, *(WRITE, 62, WRITE, 20) * 9, WRITE)
    assert records[-1].kind == "response" and records[-1].latency == 20 * MILLISECOND
    assert run(*(WRITE, 62, WRITE, 20) * 9)[-1].latency == 62 * MILLISECOND  # a clean start is believed


def test_a_capture_that_began_with_a_vendor_reply_turns_itself_round():
    traffic = [item for n in range(9) for item in (frame("01 41 aa"), 20, frame(f"01 41 bb{n:02x}"), 160)]
    last = run(*traffic[2:])[-1]
    assert (last.data, last.latency) == (traffic[-2], 20 * MILLISECOND)


def test_a_unit_slower_than_the_first_wait_is_not_late():
    records = run(*(READ, 5500, REPLY, 50) * 2)
    assert story(records) == "request, unanswered>1, response>1, request, response>3"
    assert codes(records[2]) == ["slow-reply"]


def test_one_stall_of_the_host_does_not_turn_all_later_retries_into_echoes():
    sent = [(READ, 0), (READ, 20), (REPLY, 60), (READ, 100), (READ, 300), (REPLY, 340)]
    cuts = [Cut(data, None, at * MILLISECOND, (at + 8) * MILLISECOND, 140 * MILLISECOND) for data, at in sent]
    assert story(records_of(cuts)).endswith("request, unanswered>4, request, response>5")

"""Captures with several buses, Modbus/TCP, and bytes from logs: through the pipeline and all that follows it."""

import json
from itertools import chain
from random import Random

import pytest

from dissectors.modbus.matching import Kind
from sniffer.bus import pipeline
from sniffer.filter.parser import parse
from sniffer.filter.selection import Selection
from sniffer.model.events import Bus, Closed, Cut, Gap, Stamped
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.model.records import Frame
from sniffer.outputs.jsonl import JsonLinesFormat, as_object
from sniffer.outputs.recording.writer import CaptureWriter
from sniffer.outputs.report.html import page
from sniffer.outputs.report.text import report_lines
from sniffer.sources.files.packets.exported_pdu import Settings
from sniffer.sources.files.source import FileSource
from sniffer.tui.model.registers import Registers
from sniffer.tui.model.store import Store
from tests.support.diagnosing import diagnosis_of
from tests.support.scoring import records_of
from tests.support.wire import codes, flipped, frame, story

READ, REPLY = frame("01 03 0000 0002"), frame("01 03 04 0001 0002")
OTHER_REPLY, WRITE = frame("01 03 04 0007 0008"), frame("01 06 0005 0009")
EAST, WEST = Bus("10.0.0.1:4000 > 10.0.0.5:502", "10.0.0.5:502"), Bus("10.0.0.1:4001 > 10.0.0.51:502", "10.0.0.51:502")
PLC = Bus("10.0.0.1:4002 > 10.0.0.9:502", "10.0.0.9:502", is_modbus_tcp=True)


def logged(ms, data, side=None, error=MILLISECOND, whole=True):
    return Stamped(None if ms is None else ms * MILLISECOND, data, whole, side, error)


def message(ms, transaction, rtu, kind=Kind.REQUEST):
    data = transaction.to_bytes(2) + bytes(2) + (len(rtu) - 2).to_bytes(2) + rtu[:-2]
    return Cut(data, kind, ms * MILLISECOND, ms * MILLISECOND)


def answer(ms, transaction, rtu):
    return message(ms, transaction, rtu, Kind.RESPONSE)


def two_sites(polls=6):
    """The same address at both. West's unit never answers."""
    for ms in range(0, 1000 * polls, 1000):
        yield from (EAST, logged(ms, READ), WEST, logged(ms + 1, READ), EAST, logged(ms + 20, REPLY))


MIXED = [
    *two_sites(),
    *(PLC, message(7000, 1, READ), message(7001, 2, READ), answer(7005, 2, OTHER_REPLY), answer(7009, 1, REPLY)),
    *(Cut(b"junk", Kind.NOISE, 8 * SECOND, 8 * SECOND), Gap(8 * SECOND, "lost", 3), message(9000, 3, WRITE), Closed()),
]


class TestLogs:
    def test_a_frame_gets_the_times_of_its_first_and_last_piece(self):
        events = [logged(0, READ), logged(60, REPLY[:3]), logged(88, REPLY[3:] + b"\xff", whole=False)]
        _, reply, stray = records_of(events)
        assert (reply.data, reply.start, reply.end, reply.latency) == (REPLY, 60e6, 88e6, 60e6)
        assert (stray.data, stray.start) == (b"\xff", 88e6)
        assert reply.error > 6 * Line().char_time  # the log does not say which end of a piece it stamped

    @pytest.mark.parametrize("master", [0, 1])
    def test_sides_tell_a_retry_from_a_copied_reply_whichever_is_the_master(self, master):
        lines = [(READ, master), (REPLY, 1 - master), (WRITE, master), (WRITE, master), (WRITE, 1 - master)]
        records = records_of([logged(None, data, side) for data, side in lines])
        assert story(records) == "request, response>1, request, unanswered>3, request, response>4"

    @pytest.mark.parametrize("sides", [[0, 0, 0, 0], [0, 0, 1, 1]], ids=["a sniffer's log", "labels that mean nothing"])
    def test_sides_that_carry_both_directions_are_not_believed(self, sides):
        records = records_of(map(logged, [None] * 4, [READ, REPLY, WRITE, WRITE], sides))
        assert story(records) == "request, response>1, request, response>3"

    def test_a_request_that_comes_back_on_the_other_side_is_an_echo(self):
        lines = [(READ, 0), (READ, 1), (REPLY, 1), (WRITE, 0), (WRITE, 1), (WRITE, 1)]
        records = records_of([logged(None, data, side) for data, side in lines])
        assert story(records) == "request, echo>1, response>1, request, echo>4, response>4"

    def test_whole_seconds_give_no_latency_and_make_no_retry_of_a_reply(self):
        records = records_of([logged(0, WRITE, error=SECOND), logged(1000, WRITE, error=SECOND)])
        assert (story(records), records[1].latency) == ("request, response>1", None)

    def test_a_log_shows_no_bus_load(self):
        events = [logged(ms + delay, data) for ms in range(0, 5000, 500) for delay, data in ((0, READ), (40, REPLY))]
        bus = diagnosis_of(events).figures()["bus"]
        assert (bus["healthy"], bus["load_percent"]) == (True, None)

    def test_a_reply_whose_last_zero_is_on_the_next_line_is_one_frame(self):
        reply = bytes.fromhex("01 03 04 00 01 00 45 6a 00")
        records = records_of([logged(0, READ), logged(20, reply[:-1]), logged(21, reply[-1:], whole=False)])
        assert [record.data for record in records] == [READ, reply]

    def test_a_line_of_another_protocol_is_noise_whatever_its_data_resembles(self):
        block = b"\x55\xaa" + bytes(40) + flipped(REPLY, 4)
        records = records_of(map(logged, range(5), [READ, REPLY, READ, block, REPLY]))
        assert story(records) == "request, response>1, request, noise, response>3"

    def test_with_sides_a_reply_under_another_address_is_paired_at_once(self):
        records = records_of([logged(None, READ, 0), logged(None, frame("51 03 04 0001 0002"), 1)])
        assert (story(records), codes(records[1])) == ("request, response>1", ["other-unit"])

    def test_no_byte_is_lost_however_the_pieces_fall(self):
        rng = Random(1)
        data = b"".join(rng.choice([READ, REPLY, WRITE, flipped(REPLY, 4), rng.randbytes(5)]) for _ in range(2000))
        ends = sorted(rng.sample(range(1, len(data)), 2000))
        pieces = zip([0, *ends], [*ends, len(data)], strict=True)
        records = records_of([logged(start, data[start:end], whole=rng.random() < 0.5) for start, end in pieces])
        frames = [record for record in records if isinstance(record, Frame)]
        assert b"".join(frame.data for frame in frames) == data
        assert [frame.start for frame in frames] == sorted(frame.start for frame in frames)


class TestModbusTcp:
    def test_replies_find_their_requests_by_id_and_no_crc_is_made_up(self):
        events = [PLC, message(0, 1, READ), message(1, 2, READ), answer(5, 2, OTHER_REPLY), answer(9, 1, REPLY)]
        records = records_of(events)
        assert story(records) == "request, request, response>2, response>1"
        shown = json.loads(JsonLinesFormat(shows_fields=True).render(records[2]))
        assert (shown["hex"], shown["transaction_id"], shown["latency_ms"]) == (events[3].data.hex(), 2, 4)
        assert [value["raw"] for value in shown["values"]] == [7, 8]
        assert (shown["layout"][0]["name"], shown["layout"][-1]["end"]) == ("transaction id", len(events[3].data))

    @pytest.mark.parametrize(
        ("events", "expected"),
        [
            ([message(0, 1, READ)], "request"),
            ([message(0, 1, READ), Closed()], "request, unanswered>1"),
            ([message(0, 0, READ), message(900, 0, READ)], "request, unanswered>1, request"),
            (
                [message(0, 1, READ), message(9, 2, READ), answer(12, 2, REPLY)],
                "request, request, response>2, unanswered>1",
            ),
            ([message(0, 1, READ), Gap(SECOND, "lost"), message(9000, 2, READ)], "request, gap, request"),
            (
                [message(0, 0, READ), message(0, 0, WRITE), answer(4, 0, WRITE)],
                "request, request, response>2, unanswered>1",
            ),
        ],
        ids=["waiting", "closed", "id used again", "overtaken", "gap", "one id for all"],
    )
    def test_no_response(self, events, expected):
        assert story(records_of([PLC, *events])) == expected

    def test_a_reply_after_the_wait_is_late(self):
        records = records_of([PLC, message(0, 1, READ), answer(9000, 1, REPLY)])
        assert (story(records), codes(records[2])) == ("request, unanswered>1, response>1", ["late-reply"])

    def test_overlapping_requests_to_unit_zero_are_healthy(self):
        ask, reply, events = frame("00 03 0000 0002"), frame("00 03 04 0001 0002"), [PLC]
        for i in range(0, 40, 2):
            events += [message(100 * i, i, ask), message(100 * i + 1, i + 1, ask)]
            events += [answer(100 * i + 5, i, reply), answer(100 * i + 9, i + 1, reply)]
        figures = diagnosis_of(events).figures()
        assert (figures["findings"], figures["units"][0]["answers"], figures["bus"]["broadcasts"]) == ([], 40, 0)


class TestSeveralBuses:
    def test_each_is_paired_by_itself_and_all_are_numbered_through(self):
        expected = "request, request, response>1, request, unanswered>2, request, response>4"
        assert story(records_of(two_sites(2))) == expected

    def test_a_request_on_a_bus_that_goes_quiet_runs_out_of_time(self):
        events = [WEST, logged(0, READ), EAST, logged(9000, READ), PLC, message(9001, 1, READ)]
        assert story(records_of(events)) == "request, request, unanswered>1, request"

    def test_buses_beyond_the_limit_lose_no_byte(self, monkeypatch):
        monkeypatch.setattr(pipeline, "MOST_BUSES", 4)
        events = [event for i in range(20) for event in (Bus(str(i), str(i)), logged(i, READ[:5]))]
        records = records_of(events)
        assert [(record.n, record.wire) for record in records] == [(n, READ[:5]) for n in range(1, 21)]

    def test_the_serial_bus_beside_others_has_a_name_to_filter_by(self):
        kept = Selection(parse("bus serial")).select(records_of([logged(0, READ), logged(9, REPLY), *two_sites(1)]))
        assert story(kept) == "request, response>1"

    def test_the_same_address_at_two_servers_is_two_units(self):
        diagnosis = diagnosis_of(two_sites())
        figures = diagnosis.figures()
        assert [(unit["bus"], unit["answers"]) for unit in figures["units"]] == [(EAST.server, 6), (WEST.server, 0)]
        assert [(finding["code"], finding["bus"]) for finding in figures["findings"]] == [
            ("wrong-framing", WEST.server)
        ]
        assert (figures["bus"]["frames"], [bus["healthy"] for bus in figures["buses"]]) == (18, [True, False])
        assert "1 on 10.0.0.51:502" in "\n".join(report_lines(figures, 100, shows_all=True))
        assert "unit 1 on 10.0.0.51:502" in page(diagnosis)

    def test_the_screen_keeps_their_values_apart_and_their_bytes_whole(self):
        records, registers, store = records_of(MIXED), Registers(), Store()
        registers.add(records)
        store.extend(records)
        assert {reading.site for reading in registers.readings.values()} == {EAST.server, PLC.server}
        stored = filter(None, map(store.frame, store.held))
        assert list(map(as_object, stored)) == [as_object(record) for record in records if isinstance(record, Frame)]

    @pytest.mark.parametrize(
        ("text", "expected"),
        [
            ("bus 10.0.0.5 and frame < 4", [1, 3]),
            ("latency > 5ms and bus 10.0.0.9", [19, 22]),
            ("writes and failed", [24]),
        ],
    )
    def test_a_filter_keeps_each_request_with_its_reply(self, text, expected):
        selection = Selection(parse(text))
        kept = selection.select(records_of(MIXED)) + selection.flush()
        assert [record.n for record in kept if isinstance(record, Frame)] == expected

    @pytest.mark.parametrize("name", ["saved.pcapng", "saved.pcap"])
    def test_they_are_saved_and_read_back(self, tmp_path, name):
        records = records_of(MIXED)
        writer = CaptureWriter(str(tmp_path / name), "test", Settings(Line(), {}))
        writer.write(records)
        writer.close(None)
        source = FileSource([str(tmp_path / name)], print)
        assert list(map(as_object, records_of(chain.from_iterable(source.batches())))) == list(map(as_object, records))
        source.close()

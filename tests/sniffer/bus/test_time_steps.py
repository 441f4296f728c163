import json

import pytest

from dissectors.modbus.matching import Kind
from sniffer.bus.pipeline import Pipeline
from sniffer.model.events import Bus, Chunk, Cut, Stamped, batched
from sniffer.model.line import MILLISECOND, SECOND, Line
from tests.support.command import records, rtusniff
from tests.support.wire import frame, story

READ, REPLY = frame("01 03 0000 0002"), frame("01 03 04 0001 0002")
HOUR = 3600 * SECOND


def told(*events):
    return story(record for batch in Pipeline(Line()).run(batched(events)) for record in batch)


@pytest.mark.parametrize("form", [Chunk, Stamped, lambda time, data: Cut(data, None, time, time)])
def test_a_reply_is_not_paired_with_a_request_made_an_hour_later(form):
    assert told(form(2 * HOUR, READ), form(HOUR, REPLY)) == "request, gap, response"


def test_lines_logged_slightly_out_of_turn_stay_paired():
    assert told(Stamped(HOUR, READ), Stamped(HOUR - 2 * MILLISECOND, REPLY)) == "request, response>1"


def test_nor_is_it_paired_by_its_transaction_id():
    ask, reply = bytes.fromhex("0001 0000 0006") + READ[:-2], bytes.fromhex("0001 0000 0007") + REPLY[:-2]
    cuts = Cut(ask, Kind.REQUEST, 2 * HOUR, 2 * HOUR), Cut(reply, Kind.RESPONSE, HOUR, HOUR)
    assert told(Bus("a", "b", is_modbus_tcp=True), *cuts) == "request, gap, response"


def test_files_out_of_order_have_a_gap_between_them(tmp_path):
    (tmp_path / "late.csv").write_text(f"time,hex\n7200.0,{READ.hex()}\n")
    (tmp_path / "early.csv").write_text(f"time,hex\n3600.0,{REPLY.hex()}\n")
    _, gap, reply = records("read", tmp_path / "late.csv", tmp_path / "early.csv")
    assert gap["reason"] == "the times run backwards here, by 3600.000 s"
    assert reply.get("request") is None


def test_requests_and_replies_pasted_apart_blame_no_unit():
    lines = [f"10:00:0{second}.{ms:03} {data.hex(' ')}" for ms, data in ((0, READ), (20, REPLY)) for second in range(6)]
    report = json.loads(rtusniff("diagnose", "-", "--format", "json", stdin="\n".join(lines).encode()).stdout)
    assert [finding["code"] for finding in report["findings"]] == ["out-of-order", "capture-gap"]

from sniffer.model.events import Chunk, Gap
from sniffer.model.line import SECOND
from sniffer.tui.model import store
from sniffer.tui.model.store import Store
from sniffer.tui.views import rows
from tests.support.command import records
from tests.support.screen import in_loop, watching
from tests.support.wire import flipped, frame, heard

READ, REPLY, WRITE = frame("01 03 0102 0001"), frame("01 03 02 fff0"), frame("02 06 0005 0063")
STEAM = {1: "pego-easysteam-r18"}
MIXED = heard(
    *(READ, 12, REPLY, 9, WRITE, 20, WRITE, 9, READ, 12, flipped(REPLY, 3), 9, b"\xff", 9),
    *(frame("07 03 0000 0001"), 900, READ, 9, frame("01 83 02"), 9, READ, 12, REPLY),
)


def polls(start, stop):
    return [Chunk(n * SECOND, frame(f"02 03 {n:04x} 0001") + frame("02 03 02 0001")) for n in range(start, stop)]


@in_loop
async def test_a_row_is_a_request_with_its_response():
    async with watching([*MIXED, Gap(9 * SECOND, "unplugged")], devices=STEAM) as screen:
        await screen.shows(
            "1.000 1 read 3 ok 12.0 ms ambient temperature = -1.6 °C",
            "2 write 6 ok 20.0 ms 5 = 99",
            "DAMAGED the CRC is right with bit 0",
            "noise ff",
            "7 read 3 NO REPLY 0",
            "EXCEPTION 9.0 ms",
            "GAP unplugged",
        )
        await screen.shows("/dev/ttyUSB0 | 9600 8N1 | times ±0.01 ms", "fr/s load", "3 errors", "? Help q Quit")
        await screen.keys("down", "v")
        await screen.shows(
            "silence", "response 12.0 ms ambient", "UNANSWERED", selected="request 9.0 ms write register 5"
        )
        await screen.keys("t")
        await screen.shows("since start", selected="0.037")
        await screen.keys("t")
        await screen.shows("delta", selected="+0.016")


@in_loop
async def test_the_detail_pane_highlights_the_selected_fields_bytes():
    async with watching(MIXED, devices=STEAM) as screen:
        await screen.shows("row 1 of 7")
        await screen.keys("enter", "tab", "down", "down", "down", "down")
        await screen.shows("response 2", "01 03 02 ff f0 f9 f0", selected="258 ambient temperature = -1.6 °C")
        assert [piece for piece in screen.reversed if len(piece) == 2] == ["ff", "f0"]
        await screen.keys("enter")
        await screen.shows(without="response 2")
        await screen.keys("c")
        assert "response: 01 03 02 ff f0 f9 f0" in screen.app.clipboard and "-1.6 °C" in screen.app.clipboard


@in_loop
async def test_a_wide_screen_adds_the_device_and_opens_the_pane():
    async with watching(MIXED, devices=STEAM, size=(160, 48)) as screen:
        await screen.shows("1 1.000 1 pego-easysteam-r18 read 3 ok", "request 1: read holding registers 258")


@in_loop
async def test_it_follows_the_tail_and_a_held_view_counts_what_is_new():
    async with watching(polls(0, 50), live=True) as screen:
        await screen.shows("49 = 1", "following, 50 rows")
        await screen.keys("up")
        screen.play(polls(50, 80))
        await screen.shows("held, 30 new", selected="48 = 1", without="79 = 1")
        await screen.keys("end")
        await screen.shows("79 = 1", "following")


@in_loop
async def test_a_held_view_stays_put_as_old_rows_leave_and_says_so(monkeypatch):
    monkeypatch.setattr(store, "BLOCK", 20)
    monkeypatch.setattr("sniffer.tui.model.rows.BLOCK", 20)
    async with watching(polls(0, 50), live=True, store=Store(budget=11_000)) as screen:
        await screen.shows("following, 50 rows")
        await screen.keys("pageup")
        await screen.shows(selected="31 = 1")
        screen.play(polls(50, 80))
        await screen.shows("oldest 40 frames have left", "held, 30 new", selected="31 = 1")
        await screen.keys("home")
        await screen.shows(selected="20 = 1")


@in_loop
async def test_only_the_rows_in_view_are_formatted_and_the_mouse_selects(monkeypatch):
    drawn, row = set(), rows.row
    monkeypatch.setattr(rows, "row", lambda listed, index, *rest: drawn.add(index) or row(listed, index, *rest))
    async with watching(polls(0, 2000)) as screen:
        await screen.shows("row 1 of 2000")
        await screen.pilot.click("#traffic Lines", offset=(5, 4), times=2)
        await screen.shows("address: 4", selected="4 = 1")
        await screen.pilot.click("#tab-units")
        await screen.shows(selected="2 Units")
    assert max(drawn) < 30


@in_loop
async def test_the_filter_points_at_a_mistake_and_is_cleared_by_escape():
    async with watching(MIXED, only="writes") as screen:
        await screen.shows("row 1 of 1 | filter: writes")
        await screen.enter("f", "unit 1 and faild")
        await screen.shows("did you mean failed?")
        lines = screen.text.splitlines()
        assert next(line.index("^") for line in lines if "^" in line) == next(
            li.index("faild") for li in lines if "1 and f" in li
        )
        await screen.keys("escape")
        await screen.enter("f", "unit 1 and failed")
        await screen.shows("of 2 | filter", "DAMAGED", "EXCEPTION", without="NO REPLY")
        await screen.enter("f", "unit 99")
        await screen.shows("Nothing matches the filter")
        await screen.keys("escape")
        await screen.shows("of 7", without="filter:")


@in_loop
async def test_search_and_stepping_through_failures():
    async with watching(MIXED, devices=STEAM) as screen:
        await screen.shows("row 1 of 7")
        for key, wanted in [("e", "DAMAGED"), ("e", "NO REPLY"), ("e", "EXCEPTION"), ("E", "NO REPLY")]:
            await screen.keys(key)
            await screen.shows(selected=wanted)
        await screen.enter("slash", "Ambient")
        await screen.shows("row 7 of 7")
        await screen.keys("n")
        await screen.shows("No later match for 'Ambient'")
        await screen.keys("N")
        await screen.shows("row 1 of 7")
        await screen.enter("slash", "00 63")
        await screen.shows(selected="write 6")


@in_loop
async def test_a_marker_is_saved_in_the_running_capture(tmp_path):
    async with watching(MIXED, live=True, write=tmp_path / "live.pcapng") as screen:
        await screen.shows("following, 7 rows", "saving: live.pcapng")
        await screen.keys("home", "down")
        await screen.enter("m", "pump on")
        await screen.shows("saved in the capture", selected="[pump on] 5 = 99")
    (marker,) = [record for record in records("read", tmp_path / "live.pcapng") if record["type"] == "marker"]
    assert (marker["frame"], marker["text"]) == (4, "pump on")


@in_loop
async def test_saving_all_or_the_filtered_rows(tmp_path):
    async with watching(MIXED, devices=STEAM, only="unit 2,7") as screen:
        await screen.shows("of 2")
        await screen.enter("m", "here")
        for key, name in (("s", "some.pcapng.gz"), ("S", "all.pcap")):
            await screen.enter(key, str(tmp_path / name))
            await screen.shows("Saved ")
        await screen.enter("s", str(tmp_path / "all.pcap"))
        await screen.shows("exists; choose another")
    assert (tmp_path / "some.pcapng.gz").read_bytes().startswith(b"\x1f\x8b")
    some, everything = records("read", tmp_path / "some.pcapng.gz"), records("read", tmp_path / "all.pcap")
    assert [r.get("kind", r["type"]) for r in some] == ["request", "response", "marker", "request", "no-response"]
    assert some[2]["frame"] == 2
    assert "".join(r.get("hex", "") for r in everything) == b"".join(chunk.data for chunk in MIXED).hex()
    assert everything[1]["values"][0]["value"] == -1.6

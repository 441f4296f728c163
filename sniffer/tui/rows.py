"""How a record looks on the screen. Everything is built as `Text`, so outside text is never read as markup."""

from rich.text import Text

from dissectors.modbus.describe import exception_name
from dissectors.values import label_of, reading_of
from sniffer.events import Kind
from sniffer.output import wording
from sniffer.output.safe import printable
from sniffer.records import Frame, Record

HEADER = f"{'n':>6} {'time':<12} {'unit':>4} {'':<2} {'latency':>9}  meaning"

# Each kind of row has a mark as well as a style, so the list reads without colour.
_MARKS = {
    "request": "->",
    "response": "<-",
    "echo": "==",
    "corrupt": "XX",
    "noise": "~~",
    "no-response": "??",
    "gap": "//",
}
LEGEND = "-> request  <- response  !! refused  ?? no response  XX damaged  ~~ noise  == echo  // gap"


def plain(text: str, style: str = "") -> Text:
    """The one way for text from the bus, a file or the command line to reach a widget."""
    return Text(printable(text), style=style, no_wrap=False)


def severity(record: Record) -> str | None:
    """The name of the row's style."""
    if not isinstance(record, Frame) or record.kind is Kind.CORRUPT or record.exception is not None:
        return "failure"
    if record.notes or record.kind is Kind.NOISE or record.retry_of is not None:
        return "warning"
    return "quiet" if record.kind is not Kind.RESPONSE else None


def row(record: Record) -> str:
    frame = record if isinstance(record, Frame) else None
    unit = wording.unit_of(record)
    mark = "!!" if frame and frame.exception is not None else _MARKS[wording.kind_of(record)]
    return printable(
        f"{frame.n if frame else '':>6} {wording.time_text(wording.time_of(record)):<12} "
        f"{'' if unit is None else unit:>4} {mark} {wording.latency_text(record):>9}  {_meaning(record)}"
    )


def _meaning(record: Record) -> str:
    """A narrow screen shows only the start, so what is new in this row comes first."""
    if not isinstance(record, Frame):
        return wording.headline(record)
    values = record.values()
    if any(value.register for value in values):
        text = ("write " if record.kind is Kind.REQUEST else "") + "; ".join(wording.value_texts(values))
    elif record.exception is not None:
        text = f"exception {record.exception}, {exception_name(record.exception)}"
    elif values and record.kind is Kind.RESPONSE:
        text = "; ".join(wording.value_texts(values))
    else:
        text = ("noise: " if record.kind is Kind.NOISE else "") + wording.meaning(record)
    return "  ! ".join([text, *(note.text for note in record.notes)])


def detail(record: Record) -> Text:
    frame = record if isinstance(record, Frame) else None
    title = f"{wording.kind_of(record)}: {wording.headline(record)}"
    lines = [plain(title + (f"  [{frame.profile.id}]" if frame and frame.profile else ""), "bold")]
    lines += [plain(f"! {note}") for note in wording.note_texts(record)]
    if frame:
        named = [value for value in frame.values() if value.register]
        lines += [plain(f"{value.address:>7}  {label_of(value)} = {reading_of(value)}") for value in named]
        lines += [plain(f"{'bytes':>7}  {frame.data.hex(' ')}"), *map(plain, wording.field_lines(frame))]
    return Text("\n").join(lines)

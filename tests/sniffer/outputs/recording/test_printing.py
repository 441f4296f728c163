import io
import json
import threading

from sniffer.bus.pipeline import Pipeline
from sniffer.outputs.jsonl import JsonLinesFormat
from sniffer.outputs.recording import printing
from tests.support.recording import Played, polling


class Gate(io.BytesIO):
    def __init__(self):
        super().__init__()
        self.is_open = threading.Event()

    def write(self, data):
        self.is_open.wait()
        return super().write(data[:1000])


def test_a_reader_that_comes_back_is_told_what_it_missed(monkeypatch):
    monkeypatch.setattr(printing, "MOST_WAITING", 5000)
    gate, messages = Gate(), []
    printer = printing.Printer(gate, JsonLinesFormat().render_all, messages.append)
    source = Played(polling(10))
    *batches, last = filter(None, Pipeline(source.line).run(source.batches()))
    for batch in batches:
        printer.print(batch)
    assert printer.outlet.fill < 1.2
    gate.is_open.set()
    assert printer.outlet.drain(30, 30, is_afresh=True)
    printer.print(last)
    printer.close()
    *before, gap, request, reply = map(json.loads, gate.getvalue().splitlines())
    missed = request["n"] - before[-1]["n"] - 1
    assert reply["n"] == 200 and gap["reason"].startswith(f"{missed} records are not shown")
    assert len(messages) == 2 and messages[1].startswith(f"{missed} records were not shown")

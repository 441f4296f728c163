import os

from sniffer.outputs.recording.nonblocking_stream import NonblockingStream


def test_what_is_put_after_its_stream_was_closed_is_discarded():
    with open(os.devnull, "w") as stream:
        outlet = NonblockingStream(stream, 100)
    outlet.put(b"late\n")
    assert outlet.drain(30, 30) and isinstance(outlet.failure, BrokenPipeError)

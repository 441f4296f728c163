"""demo, listen, read and ports."""

import math
from typing import Any

import click

from sniffer.cli import console, options
from sniffer.cli.options import Options
from sniffer.cli.run import Say, run
from sniffer.filter.stretch import Stretch
from sniffer.model.source import Source


@click.command()
@options.capturing
def demo(**given: Any) -> None:
    """Watch a simulated plant with faults in it. Needs no hardware."""
    from sniffer.sources.simulator.demo import DemoSource

    chosen = Options(**given)
    run(lambda say: DemoSource(chosen.given.line), chosen, chosen.stretch())


@click.command()
@click.argument("addresses", metavar="PORT [PORT]", nargs=-1, required=True)
@options.capturing
@click.option("--no-libusb", is_flag=True, help="Read an FTDI adapter as an ordinary serial port.")
def listen(addresses: tuple[str, ...], no_libusb: bool, **given: Any) -> None:
    """Watch a live bus.

    PORT is /dev/ttyUSB0, COM3, or tcp://HOST:PORT for a transparent serial server.
    A four-wire bus (RS422 too) takes two, one on each pair, in either order.

    Start rtusniff first and connect A and B after. It never writes to the port, but as a port opens the system can
    pulse RTS, and Linux can echo a few bytes onto the bus; rtusniff reports such an echo. Neither happens to an
    FTDI adapter that is read through libusb (Linux, with the extra rtusniff[ftdi]).
    """
    from sniffer.sources.live.messages import Request
    from sniffer.sources.live.source import LiveSource

    chosen = Options(**given)
    is_auto = chosen.baud == options.AUTO
    _check_ports(addresses, is_auto)
    baud = None if is_auto else chosen.given.line.baud
    request = Request(addresses[0], baud, chosen.line_format, chosen.duration, not no_libusb, *addresses[1:])
    source: LiveSource | None = None

    def open_port(say: Say) -> Source:
        nonlocal source
        return (source := LiveSource(request, say, chosen.strict_gap))

    try:
        # The source keeps the duration by a timer, as the times in its events follow the wall clock's steps.
        run(open_port, chosen, Stretch())
    finally:
        if source and source.echo_warning:
            console.say(source.echo_warning)


def _check_ports(addresses: tuple[str, ...], is_auto: bool) -> None:
    from sniffer.sources.live.adapter import device_of
    from sniffer.sources.live.tcp import parse_address

    if len(addresses) > 2:
        raise click.UsageError(
            f"listen takes one port, or two for a four-wire bus, and not {len(addresses)}; run it once for each bus"
        )
    try:
        distinct = {parse_address(address) if "://" in address else device_of(address) for address in addresses}
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if len(distinct) < len(addresses):
        raise click.UsageError(
            f"{' and '.join(addresses)} are the same port; a four-wire bus needs an adapter on each pair"
        )
    if is_auto and any("://" in address for address in addresses):
        raise click.UsageError("--baud auto needs a serial port; give the rate that the server is set to")


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@options.capturing
@options.stretch
@options.files
@click.option("--replay", is_flag=True, help="Play the capture at its own pace, as if it were live.")
@click.option(
    "--speed", metavar="N", type=click.FloatRange(0.01, 1e6), help="Replay N times as fast. Implies --replay."
)
def read(files: tuple[str, ...], replay: bool, speed: float | None, **given: Any) -> None:
    """Show saved captures, or convert them with -w.

    FILE is a pcap or pcapng, a text log with hex in it, a logic analyzer's file or a dump of raw bytes.
    The format is found from the content. - is standard input.
    """
    from sniffer.sources.files.skipping import files_within
    from sniffer.sources.files.source import FileSource
    from sniffer.sources.replay import ReplaySource

    if speed is not None and math.isnan(speed):
        raise click.UsageError("--speed needs a number")
    chosen = Options(**given)
    stretch = chosen.stretch()

    def open_files(say: Say) -> Source:
        source = FileSource(files_within(files, chosen.given, stretch, say), say, chosen.given)
        return ReplaySource(source, speed or 1, stretch.holds) if replay or speed else source

    run(open_files, chosen, stretch, files)


@click.command()
def ports() -> None:
    """List the serial ports, with chip and latency timer. Opens none."""
    from sniffer.outputs.table import table
    from sniffer.sources.live.ports import available

    rows = [
        (port.name, port.chip, None if port.latency_ms is None else f"{port.latency_ms} ms", port.description)
        for port in available()
    ]
    if rows:
        console.print_lines(*table(("port", "chip", "latency timer", "description"), rows))
    else:
        console.say("no serial ports were found; is the adapter plugged in?")

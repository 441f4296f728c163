"""Sites with a known cause, or none, and what a right diagnosis says of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from random import Random
from typing import Any

from dissectors.modbus.crc import with_crc
from dissectors.modbus.functions import BROADCAST
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.sources.simulator.masters import HABITS, Group, Master
from sniffer.sources.simulator.site import Site
from sniffer.sources.simulator.traffic import refusal, request_for
from sniffer.sources.simulator.units import IGNORING, Device, Effect, driving, resealing, rewriting, setting
from sniffer.sources.simulator.wire import INVERTED, Drive, bit_time, drive_of

_HOUR = 3600 * SECOND
_ENOUGH = 3  # times that a fault must strike to count as shown
_RETRYING = tuple(HABITS.keys() - {"libmodbus"})


@dataclass
class Truth:
    why: str
    first: tuple[str, ...] = ()  # acceptable as the first alarm; `unit` is tied to the first of them
    unit: int | None = None
    has: tuple[str, ...] = ()  # at any severity
    healthy: bool = False
    is_shown: Callable[[], bool] = lambda: True  # asked after the run

    def expected(self, site: Site) -> dict[str, Any]:
        first, has = self.first, self.has
        if first and site.master.library == "libmodbus" and site.hasty >= _ENOUGH and "master-out-of-step" not in first:
            first, has = (*first, "master-out-of-step"), has or first[:1]
        keys = {"first": list(first), "unit": self.unit, "has": list(has), "healthy": self.healthy}
        keys["most_alarms"] = int(not first and not self.healthy)
        why = f"{self.why}; {site.master.library}, {site.line}, {site.receiver}"
        why += f", timeout {site.master.timeout // MILLISECOND} ms, {site.master.retries} retries"
        return {"why": why} | {key: value for key, value in keys.items() if value}


@dataclass(frozen=True)
class Cause:
    arrange: Callable[[Site], Truth]
    libraries: tuple[str, ...]
    baud_rates: tuple[int, ...]


CAUSES: dict[str, Cause] = {}


def _cause(
    *libraries: str, baud_rates: tuple[int, ...] = (9600, 9600, 19200, 19200, 38400, 57600, 115200)
) -> Callable[[Callable[[Site], Truth]], Callable[[Site], Truth]]:
    def register(arrange: Callable[[Site], Truth]) -> Callable[[Site], Truth]:
        name = arrange.__name__.strip("_").replace("_", "-")
        CAUSES[name] = Cause(arrange, tuple(sorted(libraries or HABITS)), baud_rates)
        return arrange

    return register


def arranged(name: str, seed: int, seconds: float = 40, library: str | None = None) -> tuple[Site, Truth]:
    """A site that has not run yet."""
    rng, cause = Random(f"{name} {seed}"), CAUSES[name]
    line = Line(rng.choice(cause.baud_rates), rng.choice(("8N1", "8E1")) if "parity" not in name else "8E1")
    site = Site(rng, library or rng.choice(cause.libraries), line, round(seconds * SECOND))
    return site, cause.arrange(site)


def simulated(name: str, seed: int, seconds: float = 40, library: str | None = None) -> tuple[Site, Truth]:
    site, truth = arranged(name, seed, seconds, library)
    site.simulate()
    return site, truth


def _in_ms(time: int) -> str:
    return f"{time / MILLISECOND:.0f} ms"


def _of_unit(site: Site, why: str, *first: str, is_partial: bool = False) -> Truth:
    victim = site.victim

    def is_shown() -> bool:
        return victim.struck >= _ENOUGH and (not is_partial or victim.asked - victim.struck >= _ENOUGH)

    return Truth(f"unit {site.unit} {why}", first, site.unit, is_shown=is_shown)


def _quirk(site: Site, effect: Effect, why: str, *first: str, rates: tuple[float, ...] = (1,)) -> Truth:
    site.strike(effect, rate := site.rng.choice(rates))
    return _of_unit(site, f"{why} ({rate:.0%} of replies)", *first)


def _brisk(site: Site) -> None:
    """Enough polls for a pattern in time to show."""
    site.master.timeout, site.master.pause = 200 * MILLISECOND, min(site.master.pause, 20 * MILLISECOND)
    site.cycle.period = min(site.cycle.period, 500 * MILLISECOND)


def _writes(site: Site, unit: int, period: int) -> None:
    values = [site.rng.randrange(1000) for _ in range(20)]
    requests = [request_for(unit, 6, 40, value) for value in values]
    if site.rng.random() < 0.4:
        requests = [with_crc(bytes([unit, 16, 0, 40, 0, 2, 4]) + value.to_bytes(4)) for value in values]
    site.master.groups.append(Group(requests, period, period // 2, is_on_demand=True))


# Healthy buses


def _healthy(site: Site, why: str, *has: str) -> Truth:
    def is_shown() -> bool:
        present = {device.address for device in site.devices}
        outcomes = [ok for request, ok in site.master.outcomes if request[0] in present]
        return len(outcomes) >= 10 and all(outcomes) and not site.overtaken + site.hasty

    return Truth(why, has=has, healthy=True, is_shown=is_shown)


@_cause()
def _healthy_plain(site: Site) -> Truth:
    return _healthy(site, "one cycle of reads")


@_cause()
def _healthy_groups(site: Site) -> Truth:
    site.cycle.period = site.ms(1500, 3000)
    site.master.groups += [
        Group([site.read(site.unit, 2)], site.ms(200, 400)),
        Group([site.read(device.address) for device in site.devices[1:]], site.ms(6000, 11000)),
    ]
    _writes(site, site.unit, site.ms(4000, 9000))
    return _healthy(site, "poll groups at three rates, and writes on demand")


@_cause()
def _healthy_same_write(site: Site) -> Truth:
    times = site.rng.randint(1, 3)
    for request in [request_for(site.unit, 6, 9, 1)] * times + [request_for(site.unit, 5, 2, 0xFF00)]:
        site.add_poll(request)
    return _healthy(site, f"a watchdog coil and the same write {times} times in each cycle")


@_cause()
def _healthy_broadcasts(site: Site) -> Truth:
    times = site.rng.randint(1, 2)
    site.master.groups.append(Group([request_for(BROADCAST, 6, 90, 7)] * times, site.ms(2000, 5000), SECOND))
    return _healthy(site, f"a broadcast write, {times} in a row, every few seconds")


@_cause()
def _healthy_bursts(site: Site) -> Truth:
    site.cycle.requests += [site.read(device.address) for device in site.devices]
    site.cycle.period = site.part(0.2, 0.35)
    return _healthy(site, f"a burst of polls every {_in_ms(site.cycle.period)}")


@_cause()
def _healthy_slow_unit(site: Site) -> Truth:
    site.master.timeout = (timeout := site.rng.choice((600, 1000, 3000))) * MILLISECOND
    least = site.rng.choice((0.01, 0.5))
    site.victim.delay = lambda: site.ms(least * timeout, 0.6 * timeout)
    return _healthy(site, f"unit {site.unit} takes up to 60 % of the timeout")


@_cause()
def _healthy_coils(site: Site) -> Truth:
    rng = site.rng
    site.cycle.requests += [
        request_for(device.address, rng.choice((1, 2)), rng.choice((0, 0x300)), rng.choice((8, 17, 24, 24)))
        for device in site.devices
    ]
    return _healthy(site, "coil reads, some with replies of a request's length")


@_cause()
def _healthy_no_pause(site: Site) -> Truth:
    site.master.pause = site.cycle.period = 0
    for device in site.devices:
        device.delay = lambda: site.ms(25, 60)
    _writes(site, site.unit, site.ms(2000, 6000))
    return _healthy(site, "no pause between polls, and writes on demand")


@_cause()
def _healthy_scan(site: Site) -> Truth:
    addresses = range(1, site.rng.randint(13, 20))
    site.master.timeout, site.master.retries = 150 * MILLISECOND, min(site.master.retries, 1)
    for device, address in zip(site.devices, sorted(site.rng.sample(addresses, len(site.devices))), strict=True):
        device.address = address
    site.cycle.requests = [site.read(device.address) for device in site.devices]
    site.master.groups.insert(0, Group([request_for(address, 3, 0, 1) for address in addresses], until=1))
    return _healthy(site, f"a scan of 1 to {addresses[-1]} at the start, then the units found", "address-scan")


# Units that miss requests, each for a reason


@_cause()
def _silent(site: Site) -> Truth:
    return _quirk(site, IGNORING, "is dead", "silent-unit")


@_cause()
def _misses_by_chance(site: Site) -> Truth:
    site.strike(IGNORING, rate := site.rng.choice((0.15, 0.25, 0.4)))
    return _of_unit(site, f"ignores {rate:.0%} by pure chance", "intermittent-unit", is_partial=True)


@_cause()
def _misses_for_a_while(site: Site) -> Truth:
    outage = range(start := site.part(0.2, 0.4), start + site.part(0.2, 0.4))
    site.strike(IGNORING, lambda exchange: exchange.now in outage)
    return _of_unit(site, f"is off from {_in_ms(start)} to {_in_ms(outage.stop)}", "intermittent-unit", is_partial=True)


@_cause()
def _misses_after_write(site: Site) -> Truth:
    _brisk(site)
    _writes(site, site.unit, site.part(0.1, 0.15))
    deaf = site.ms(700, 1400)
    site.strike(IGNORING, lambda exchange: exchange.since_write < deaf)
    return _of_unit(site, f"is deaf for {_in_ms(deaf)} after a write", "deaf-after-write", is_partial=True)


@_cause()
def _misses_one_poll(site: Site) -> Truth:
    request = request_for(site.unit, 3, 7000, site.rng.randint(1, 8))
    site.cycle.requests.insert(site.rng.randrange(len(site.devices)), request)
    site.master.pause = max(site.master.pause, 20 * MILLISECOND)
    site.strike(IGNORING, lambda exchange: exchange.request == request)
    return _of_unit(site, "ignores the read at 7000", "one-request-fails", is_partial=True)


@_cause()
def _misses_long_replies(site: Site) -> Truth:
    size, is_cut = site.rng.choice((48, 64, 80)), site.rng.random() < 0.4
    site.master.timeout = max(site.master.timeout, 300 * MILLISECOND)
    for number in (site.rng.randint(40, 60), site.rng.randint(1, 20), site.rng.randint(40, 60)):
        site.cycle.requests.insert(site.rng.randrange(len(site.devices)), site.read(site.unit, number))
    site.strike(rewriting(lambda reply: reply[: size * is_cut]), lambda exchange: len(exchange.reply) > size)
    why = f"{'cuts off' if is_cut else 'does not send'} replies over {size} bytes"
    return _of_unit(site, why, "one-request-fails", is_partial=True)


@_cause()
def _misses_periodically(site: Site) -> Truth:
    _brisk(site)
    period, share = site.part(0.15, 0.22), site.rng.uniform(0.25, 0.35)
    site.strike(IGNORING, lambda exchange: 0.5 < exchange.now / period % 1 < 0.5 + share)
    return _of_unit(site, f"is off for {share:.0%} of every {_in_ms(period)}", "periodic-outage", is_partial=True)


@_cause("libmodbus", "minimalmodbus", "modbus-serial")
def _misses_after_a_unit(site: Site) -> Truth:
    _brisk(site)
    other, site.cycle.is_shuffled, site.master.retries = site.devices[-1].address, True, 0
    site.strike(IGNORING, lambda exchange: exchange.after == other)
    return _of_unit(site, f"misses what follows a reply of unit {other}", "intermittent-unit", is_partial=True)


@_cause()
def _misses_at_night(site: Site) -> Truth:
    site.duration, site.cycle.period = 72 * _HOUR, _HOUR // 2
    hour, hours = site.rng.choice((20, 22, 1)), site.rng.randint(3, 8)
    site.strike(IGNORING, lambda exchange: (exchange.now // _HOUR - hour) % 24 < hours)
    return _of_unit(site, f"is off for {hours} h from {hour}:00 UTC", "intermittent-unit", "periodic-outage")


@_cause()
def _misses_when_hurried(site: Site) -> Truth:
    needed, site.master.pause, site.cycle.period = site.ms(30, 60), site.ms(0, 5), site.ms(900, 1200)
    _writes(site, site.devices[-1].address, 5 * SECOND)
    site.master.timeout, site.cycle.is_shuffled = 200 * MILLISECOND, True
    site.strike(IGNORING, lambda exchange: exchange.quiet < needed)
    return _of_unit(site, f"needs {_in_ms(needed)} of quiet", "polled-too-soon", is_partial=True)


@_cause("pymodbus-async", baud_rates=(9600,))
def _strict_gap(site: Site) -> Truth:
    site.master.pause, site.master.timeout = 0, 200 * MILLISECOND
    for device in site.devices:
        device.quirks.append((lambda exchange: exchange.quiet < site.line.frame_gap, IGNORING))
    why = "the master sends under 3.5 characters after a reply, and all units miss that"
    return Truth(why, ("polled-too-soon",), is_shown=lambda: sum(d.struck for d in site.devices) >= 10)


# Replies that are late, wrong or damaged


@_cause()
def _late(site: Site) -> Truth:
    master, rate = site.master, site.rng.choice((0.2, 0.4, 1))
    master.timeout = min(master.timeout, 300 * MILLISECOND)
    delay = round(master.timeout * site.rng.choice((1.3, 1.6, 2.5))) + master.pause
    site.strike(lambda exchange: setattr(exchange, "delay", delay + site.ms(0, 40)), rate)
    # A unit that always answers during the retry looks like one that missed the first try.
    alike = ("polled-too-soon",) * (rate == 1 and master.retries > 0 and not site.victim.queues)
    truth = _of_unit(site, f"answers {rate:.0%} after {_in_ms(delay)}", "late-reply", *alike)
    return replace(truth, is_shown=lambda: site.victim.struck >= _ENOUGH and site.overtaken >= _ENOUGH)


@_cause()
def _twins(site: Site) -> Truth:
    lag = site.rng.choice((0, 0, site.ms(60, 90)))
    twin = Device(site.unit, lambda: site.victim.delay() + lag)
    other = rewriting(lambda reply: with_crc(reply[:3] + bytes(byte // 2 + 1 for byte in reply[3:-2])))
    twin.quirks.append((lambda exchange: True, other))
    site.devices.append(twin)
    why = f"two units at address {site.unit}, the second about {_in_ms(lag)} later"
    return Truth(why, ("duplicate-address",), site.unit, is_shown=lambda: twin.struck >= _ENOUGH)


@_cause()
def _end_lost(site: Site) -> Truth:
    bits = site.rng.choice((site.rng.randint(5, 8), site.line.bits, 2 * site.line.bits, 15))
    effect = driving(lambda levels: levels[:-bits])
    return _quirk(site, effect, f"turns its driver off {bits} bits early", "truncated-reply", rates=(0.4, 1))


@_cause()
def _start_lost(site: Site) -> Truth:
    bits = (lost := site.rng.choice((1, 2, 3))) * site.line.bits
    effect = driving(lambda levels: "1" * bits + levels[bits:])
    return _quirk(site, effect, f"loses its first {lost} bytes", "reply-start-lost", rates=(0.4, 1, 1))


@_cause(baud_rates=(9600, 19200))
def _start_held_down(site: Site) -> Truth:
    site.master.hold = MILLISECOND + round(site.rng.uniform(0.8, 3) * site.line.char_time)
    why = f"answers in 1 ms, while the master's driver stays on for {site.master.hold / MILLISECOND:.1f} ms"
    return _quirk(site, setting(delay=MILLISECOND), why, "reply-start-lost")


@_cause()
def _padded(site: Site) -> Truth:
    pad = site.rng.choice((b"\r\n", b"\0\0", b"\xff\xff", b"\x55", b"\0\0\0"))
    return _quirk(site, rewriting(lambda reply: reply + pad), f"adds {pad.hex()}", "padded-reply")


@_cause()
def _garbled(site: Site) -> Truth:
    def garble(reply: bytes) -> bytes:
        places = site.rng.sample(range(len(reply)), site.rng.randint(2, 4))
        return bytes(byte ^ site.rng.randrange(1, 256) * (i in places) for i, byte in enumerate(reply))

    return _quirk(site, rewriting(garble), "has a failing driver: random bytes", "garbled-reply", rates=(0.3, 0.6))


@_cause()
def _other_baud(site: Site) -> Truth:
    line = Line(round(site.line.baud * site.rng.choice((0.5, 2, 1.07, 0.92))), site.line.format)
    return _quirk(site, setting(line=line), f"answers at {line.baud} baud", "unit-line-settings")


@_cause()
def _inverted(site: Site) -> Truth:
    effect = driving(lambda levels: f"1{levels}".translate(INVERTED))
    return _quirk(site, effect, "answers with inverted polarity", "unit-line-settings")


@_cause()
def _no_parity(site: Site) -> Truth:
    return _quirk(site, setting(line=Line(site.line.baud)), "answers in 8N1", "unit-line-settings")


@_cause(*_RETRYING)
def _odd_parity(site: Site) -> Truth:
    site.master.retries = max(site.master.retries, 1)
    why = "answers in 8O1: the tap has the right bytes, and the master rejects them"
    return _quirk(site, setting(line=Line(site.line.baud, "8O1")), why, "reply-ignored")


@_cause(*_RETRYING)
def _too_prompt(site: Site) -> Truth:
    site.master.retries, site.master.deaf = max(site.master.retries, 1), 4 * MILLISECOND
    why = "answers in 2 ms, before the master listens"
    return _quirk(site, setting(delay=2 * MILLISECOND), why, "reply-ignored", rates=(0.4, 1))


@_cause()
def _crc_swapped(site: Site) -> Truth:
    return _quirk(site, rewriting(lambda reply: reply[:-2] + reply[:-3:-1]), "swaps its CRC", "crc-swapped")


@_cause()
def _other_address(site: Site) -> Truth:
    address = site.rng.choice(sorted({0xFF, 247, site.unit + 1} - {device.address for device in site.devices}))
    return _quirk(site, resealing(lambda body: bytes([address]) + body[1:]), f"answers as {address}", "other-unit")


@_cause()
def _wrong_size(site: Site) -> Truth:
    why, change = site.rng.choice((
        ("counts registers, not bytes", lambda body: body[:2] + bytes([body[2] // 2]) + body[3:]),
        ("sends a register too few", lambda body: body[:2] + bytes([body[2] - 2]) + body[3:-2]),
    ))  # fmt: skip
    return _quirk(site, resealing(change), why, "reply-mismatch")


@_cause()
def _wide_count(site: Site) -> Truth:
    effect = resealing(lambda body: body[:2] + b"\0" + body[2:])
    return _quirk(site, effect, "sends its byte count as two bytes", "wide-byte-count")


@_cause(*_RETRYING)
def _pausing(site: Site) -> Truth:
    _brisk(site)
    bits = site.ms(220, 260) // bit_time(site.line)

    def pause(drive: Drive) -> list[Drive]:
        cut = site.rng.randrange(3, len(drive.levels) // site.line.bits - 1) * site.line.bits
        rest = drive._replace(start=drive.start + (cut + bits) * drive.bit_time, levels=drive.levels[cut:])
        return [drive._replace(levels=drive.levels[:cut]), rest]

    return _quirk(site, setting(shape=pause), "pauses in mid-reply, past the timeout", "pause-in-frame", rates=(0.3,))


@_cause()
def _refusing(site: Site) -> Truth:
    code = site.rng.randint(1, 4)
    site.add_poll(request := site.rng.choice((request_for(site.unit, 6, 9, 900), request_for(site.unit, 3, 7000, 2))))
    site.strike(setting(reply=refusal(request, code)), lambda exchange: exchange.request == request)
    return _of_unit(site, f"refuses one request with exception {code}", "repeated-exception")


# Masters


@_cause("pymodbus-async", "minimalmodbus", "modbus-serial", baud_rates=(9600,))  # the others wait while bytes come
def _short_timeout(site: Site) -> Truth:
    site.add_poll(site.read(site.unit, number := site.rng.randint(100, 125)))
    site.master.timeout = round(2 * number * site.line.char_time * site.rng.uniform(0.7, 0.95))
    site.master.pause = 0
    why = f"unit {site.unit}'s reply of {number} registers takes longer than the timeout"
    return Truth(why, ("timeout-too-short",), site.unit, is_shown=lambda: site.overtaken >= _ENOUGH)


@_cause("libmodbus")
def _out_of_step(site: Site) -> Truth:
    site.cycle.period, site.master.pause, start = 0, site.rng.choice((20, 50, 100)) * MILLISECOND, site.part(0.2, 0.4)
    twice = rewriting(lambda reply: reply * 2)
    site.strike(twice, lambda exchange: exchange.now > start and not site.victim.struck)
    why = f"unit {site.unit} sends one reply twice after {_in_ms(start)}, and the master stays behind"
    return Truth(why, ("master-out-of-step",), is_shown=lambda: site.hasty >= 20)


@_cause()
def _requests_cut(site: Site) -> Truth:
    bits, rate = site.rng.choice((7, site.line.bits, 2 * site.line.bits)), site.rng.choice((0.2, 0.5, 1))
    site.master.lost_bits = lambda: bits * (site.rng.random() < rate)
    site.master.timeout = min(site.master.timeout, 300 * MILLISECOND)
    return Truth(f"the master's driver turns off {bits} bits early in {rate:.0%}", ("truncated-request",))


@_cause()
def _stalled(site: Site) -> Truth:
    site.master.stall = stall = range(start := site.part(0.25, 0.35), start + site.part(0.3, 0.45))
    return Truth(f"the master stops from {_in_ms(start)} to {_in_ms(stall.stop)}", has=("master-stalled",))


@_cause()
def _unit_dropped(site: Site) -> Truth:
    site.cycle.until = until = site.part(0.35, 0.55)
    site.master.groups.append(Group([r for r in site.cycle.requests if r[0] != site.unit], site.cycle.period, until))
    return Truth(f"the master stops polling unit {site.unit} at {_in_ms(until)}", has=("master-stalled",))


@_cause(baud_rates=(9600, 19200))
def _overloaded(site: Site) -> Truth:
    site.cycle.requests = [site.read(device.address, site.rng.randint(90, 125)) for device in site.devices]
    site.cycle.period, site.master.pause, site.master.timeout = 0, 0, SECOND
    for device in site.devices:
        device.delay = lambda: site.ms(1, 4)
    return Truth("long reads with no pause: the line is never idle", has=("bus-overloaded",))


@_cause("libmodbus", "pymodbus-sync", "pymodbus-async")
def _reads_address_zero(site: Site) -> Truth:
    site.cycle.requests = [site.read(BROADCAST), *site.cycle.requests[: site.rng.choice((0, 9))]]
    site.master.timeout = min(site.master.timeout, 500 * MILLISECOND)
    return Truth("a read goes to address 0", ("broadcast-read",))


@_cause("pymodbus-sync", "pymodbus-async")
def _tcp_framing(site: Site) -> Truth:
    site.master.speaks_tcp, site.master.timeout = True, min(site.master.timeout, 500 * MILLISECOND)
    return Truth("the master sends Modbus/TCP frames", ("wrong-framing",))


@_cause()
def _two_masters(site: Site) -> Truth:
    reads = [request_for(device.address, 4, 7000, 4) for device in site.devices[:2]]
    group, library = Group(reads, site.ms(900, 2400), site.ms(100, 900)), site.rng.choice(sorted(_RETRYING))
    site.masters.append(other := Master(library, 300 * MILLISECOND, 0, 10 * MILLISECOND, [group]))

    def is_shown() -> bool:
        return sum(not ok for master in (site.master, other) for _, ok in master.outcomes) >= _ENOUGH

    return Truth(f"{library} polls too, every {_in_ms(group.period)}", ("multiple-masters",), is_shown=is_shown)


# The line and the tap


@_cause()
def _noise(site: Site) -> Truth:
    rng, bit = site.rng, bit_time(site.line)
    # Spikes come more often on a fast line, or they would all fall between its frames.
    rate, longest = round(rng.uniform(3, 6) * (site.line.baud / 9600) ** 0.5), rng.choice((2, 25))
    for _ in range(rate * site.duration // SECOND):
        levels = "0" + "".join(rng.choices("01", k=rng.randrange(longest)))
        site.wire.put(Drive(site.part(0, 1), round(bit * rng.uniform(0.7, 1.5)), levels, is_strong=True))

    def is_shown() -> bool:
        return sum(a.end > b.start and a.is_strong != b.is_strong for a, b in pairwise(site.wire.drives)) >= 8

    return Truth(f"{rate} bursts of noise a second, of up to {longest} bits", ("noisy-line",), is_shown=is_shown)


@_cause()
def _no_bias(site: Site) -> Truth:
    rate, is_leading = site.rng.choice((0.15, 0.4, 0.8)), site.rng.random() < 0.4

    def glitch(drive: Drive) -> list[Drive]:
        levels = ("0" * site.rng.choice((1, 2, 9, 9, 9))).ljust(site.line.bits + 1, "1")
        return [drive._replace(levels=levels + drive.levels if is_leading else drive.levels + levels)]

    for device in site.devices:
        device.quirks.append((lambda exchange: site.rng.random() < rate, setting(shape=glitch)))
    return Truth(f"no bias: a stray byte {'before' if is_leading else 'after'} {rate:.0%} of replies", ("idle-glitch",))


@_cause()
def _echoing(site: Site) -> Truth:
    site.echoes = True
    return Truth("a converter repeats each request onto the line", ("echo",))


@_cause()
def _tap_one_direction(site: Site) -> Truth:
    hears_master = site.rng.random() < 0.5
    site.at_tap = lambda drive: drive if drive.is_master == hears_master else None
    return Truth(f"the tap hears only the {'master' if hears_master else 'units'}", ("one-direction",))


@_cause()
def _tap_set_wrongly(site: Site) -> Truth:
    if site.rng.random() < 0.4:
        site.at_tap = lambda drive: drive._replace(levels=drive.levels.translate(INVERTED))
        return Truth("the tap has A and B swapped", ("line-settings",))
    site.at_tap, site.tap_line = lambda drive: drive, Line(round(site.line.baud * site.rng.choice((0.5, 2, 4))))
    return Truth(f"the tap listens at {site.tap_line}", ("line-settings",))


@_cause()
def _other_protocol(site: Site) -> Truth:
    site.masters = []
    for time in range(0, site.duration, site.ms(200, 500)):
        text = f"ST,GS,{site.rng.uniform(0, 900):+09.2f} kg\r\n"
        site.wire.put(drive_of(text.encode(), site.line, time))
    return Truth("no master: a weighing scale prints lines of text", ("not-modbus",))

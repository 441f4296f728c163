"""Random polled buses, each healthy or with chosen faults. They are what the diagnosis is measured on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from random import Random

from dissectors.modbus.functions import BROADCAST, word
from sniffer.model.events import Chunk
from sniffer.model.line import MILLISECOND, SECOND, Line
from sniffer.sources.simulator.bus import Bus, Poll, Unit
from sniffer.sources.simulator.receivers import RECEIVERS, receive
from sniffer.sources.simulator.traffic import refusal, registers_reply, request_for
from sniffer.sources.simulator.uart import mishear

_START = 1_767_225_600 * SECOND
_BAUD_RATES = (4800, 9600, 9600, 19200, 38400, 115200)


@dataclass
class Scenario:
    rng: Random
    bus: Bus
    receiver: str
    requests: list[bytes]  # one cycle
    pause: int  # before each
    cycles: int
    expected: list[tuple[str, int | None]] = field(default_factory=list)  # the code and the unit
    hurried: dict[int, float] = field(default_factory=dict)  # how often a unit is polled with no pause
    second_master: list[bytes] = field(default_factory=list)
    heard_as: Line | None = None  # the tap's wrong settings; the bus's own stand for swapped wires

    @property
    def line(self) -> Line:
        return self.heard_as or self.bus.line

    def chunks(self) -> list[Chunk]:
        rng, bus = self.rng, self.bus
        polls = list(self._polls())
        others = []
        if self.second_master:
            length = len(polls) * (self.pause + 20 * MILLISECOND + 40 * bus.line.char_time)
            period = round(length / self.cycles * rng.uniform(0.6, 1.9)) + rng.randrange(MILLISECOND)
            starts = takewhile(lambda time: time < _START + length, count(_START + period // 2, period))
            others = [Poll(request, 10 * MILLISECOND, start) for start in starts for request in self.second_master]
        wire = bus.run(polls, rng, _START, second_master=others)
        if self.heard_as:
            wire = mishear(wire, bus.line, self.heard_as, swapped=self.heard_as == bus.line)
        return list(receive(self.receiver, wire, self.line, rng))

    def strike(self, code: str, **faults: object) -> int:
        """Gives faults to a unit that has none yet."""
        address = self.rng.choice(sorted(self.bus.units.keys() - {unit for _, unit in self.expected}))
        unit = replace(self.bus.units[address], **faults)  # type: ignore[arg-type]
        self.bus = replace(self.bus, units={**self.bus.units, address: unit})
        self.expected.append((code, address))
        return address

    def rate(self) -> float:
        return self.rng.choice((0.15, 0.3, 0.5, 0.8))

    def _polls(self) -> Iterator[Poll]:
        rng = self.rng
        for cycle in range(self.cycles):
            for request in self.requests:
                is_hurried = rng.random() < self.hurried.get(request[0], 0)
                yield Poll(request, 0 if is_hurried else round(self.pause * rng.uniform(0.9, 1.1)))
            if cycle % 7 == 3:  # an operator changes something
                yield Poll(request_for(rng.choice([*self.bus.units, BROADCAST]), 6, 40, cycle), self.pause)


def scenario(
    seed: int, faults: Sequence[str] = (), *, cycles: int = 40, receiver: str | None = None, line: Line | None = None
) -> Scenario:
    rng = Random(seed)
    timeout = rng.choice((200, 300, 500, 1000)) * MILLISECOND

    def answer(request: bytes, now: int) -> bytes:
        if request[1] == 6:
            return request
        words = [rng.randrange(1000) for _ in range(word(request, 4))]
        return registers_reply(request, words)

    def unit() -> Unit:
        is_slow = rng.random() < 0.1  # and still healthy
        usual = rng.uniform(0.3, 0.6) * timeout if is_slow else rng.uniform(3, 40) * MILLISECOND
        return Unit(answer, [round(usual * factor) for factor in (0.8, 0.9, 1, 1.1, 1.25)])

    units = {address: unit() for address in sorted(rng.sample(range(1, 60), rng.randint(2 + len(faults), 10)))}
    requests = [
        request_for(address, rng.choice((3, 3, 4)), rng.choice((0, 100, 3000)) + 20 * i, rng.randint(1, 16))
        for address in units
        for i in range(rng.choice((1, 1, 2)))
    ]
    line = line or Line(rng.choice(_BAUD_RATES), rng.choice(("8N1", "8E1")))
    bus = Bus(line, units, timeout, retries=rng.choice((0, 0, 1, 2, 3)))
    pause = rng.choice((5, 20, 50, 100)) * MILLISECOND
    made = Scenario(rng, bus, receiver or rng.choice(list(RECEIVERS)), requests, pause, cycles)
    for fault in faults:
        FAULTS[fault](made)
    return made


def _outage(made: Scenario) -> None:
    first = made.rng.randrange(3, made.cycles // 2) * (1 + made.bus.retries) // 2
    length = made.rng.randint(4, 10) * (1 + made.bus.retries) * 2
    made.strike("intermittent-unit", outage=range(first, first + length))


def _late(made: Scenario) -> None:
    rng, timeout = made.rng, made.bus.timeout
    slow = timeout * rng.uniform(1.1, 1.6) + made.pause  # a reply within the master's pause does not look late
    prompt = rng.uniform(5, 30) * MILLISECOND
    rate = made.rate()
    made.strike(
        "late-reply", delays=[round((slow if i < 20 * rate else prompt) * rng.uniform(0.97, 1.1)) for i in range(20)]
    )


def _too_soon(made: Scenario) -> None:
    made.pause = max(made.pause, 50 * MILLISECOND)
    made.hurried[made.strike("polled-too-soon", needs_pause=made.rng.choice((15, 25, 35)) * MILLISECOND)] = made.rate()


def _refused(made: Scenario) -> None:
    code = made.rng.choice((1, 2, 3))
    made.strike("repeated-exception", answer=lambda request, now: refusal(request, code))


def _of_the_line(code: str, setting: str, choices: Sequence[object]) -> Callable[[Scenario], None]:
    def add(made: Scenario) -> None:
        made.bus = replace(made.bus, **{setting: made.rng.choice(choices)})  # type: ignore[arg-type]
        made.expected.append((code, None))

    return add


def _two_masters(made: Scenario) -> None:
    units = made.rng.sample(sorted(made.bus.units), made.rng.randint(1, 2))
    made.second_master = [request_for(unit, 4, 7000, 2) for unit in units]
    made.expected.append(("multiple-masters", None))


def _misheard(*, swapped: bool) -> Callable[[Scenario], None]:
    def add(made: Scenario) -> None:
        line = made.bus.line
        made.heard_as = line if swapped else Line(round(line.baud * made.rng.choice((0.25, 0.5, 2, 4))))
        made.expected.append(("line-settings", None))

    return add


FAULTS: dict[str, Callable[[Scenario], object]] = {
    "silent-unit": lambda made: made.strike("silent-unit", miss_rate=1),
    "lossy-unit": lambda made: made.strike("intermittent-unit", miss_rate=made.rate() * 0.7),
    "outage": _outage,
    "late-reply": _late,
    "polled-too-soon": _too_soon,
    "duplicate-address": lambda made: made.strike("duplicate-address", twin_rate=made.rate()),
    "truncated-reply": lambda made: made.strike("truncated-reply", truncate_rate=made.rate()),
    "refused-read": _refused,
    "noisy-line": _of_the_line("noisy-line", "damage_rate", (0.02, 0.05, 0.1)),
    "idle-glitch": _of_the_line("idle-glitch", "glitch_rate", (0.1, 0.3, 0.7)),
    "echo": _of_the_line("echo", "echoes", (True,)),
    "two-masters": _two_masters,
    "wrong-baud": _misheard(swapped=False),
    "swapped-wires": _misheard(swapped=True),
}

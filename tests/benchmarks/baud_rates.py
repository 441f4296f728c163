"""How often the baud rate of fresh simulated reads is measured rightly, assumed, or measured wrongly.

python -m tests.benchmarks.baud_rates [FIRST_SEED]
"""

import sys
from collections import Counter
from itertools import count, product

from sniffer.bus.framing.pace import measure_line
from sniffer.model.line import Line
from sniffer.sources.simulator.receivers import RECEIVERS
from tests.support.paced import TRAFFIC, reads_of

RATES = (1200, 2400, 4800, 9600, 14400, 19200, 38400, 57600, 115200)
OUTCOMES = ("measured", "of those, wrong bits", "assumed rightly", "assumed slower", "assumed faster", "wrong")


def outcomes(found, line):
    if found and found.is_measured:
        return ["wrong"] if found.baud != line.baud else OUTCOMES[: 1 + (found.bits != line.bits)]
    baud = (found or Line()).baud
    return ["assumed rightly" if baud == line.baud else "assumed slower" if baud < line.baud else "assumed faster"]


def main(first_seed):
    print(f"| receiver | {' | '.join(OUTCOMES)} |\n|{'---|' * (len(OUTCOMES) + 1)}")
    seeds = count(first_seed)
    for receiver in RECEIVERS:
        totals = Counter()
        for baud, traffic in product(RATES, TRAFFIC):
            seed = next(seeds)
            line = Line(baud, "8N1" if seed % 3 else "8E1")
            found = measure_line(reads_of(traffic, receiver, line, seed))
            totals.update(result := outcomes(found, line))
            if result == ["wrong"]:
                print(f"{receiver}, {line}, {traffic}, seed {seed}: {found}", file=sys.stderr)
        print(f"| {receiver} | {' | '.join(str(totals[name]) for name in OUTCOMES)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)

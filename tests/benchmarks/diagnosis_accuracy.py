"""How often the diagnosis is right on simulated buses.

python -m tests.benchmarks.diagnosis_accuracy [BUSES_PER_FAULT]
"""

import sys
from itertools import combinations, count
from multiprocessing import Pool

from sniffer.sources.simulator.faults import FAULTS
from tests.support.diagnosing import trial

FIRST_SEED = 1_000_000  # neither the tests nor the tuning of the rules used these
HIDES_ALL_ELSE = ("wrong-baud", "swapped-wires")


def main(buses):
    seeds = count(FIRST_SEED)
    pairs = list(combinations([fault for fault in FAULTS if fault not in HIDES_ALL_ELSE], 2))
    cases = {"healthy": [()] * 3 * buses, **{fault: [(fault,)] * buses for fault in FAULTS}, "two faults": pairs * 4}
    print("| bus | buses | right | with another cause reported too |\n|---|---|---|---|")
    with Pool() as pool:
        for name, faults in cases.items():
            results = pool.starmap(trial, [(next(seeds), chosen) for chosen in faults])
            extra = sum(is_right and not set(found) <= set(expected) for is_right, expected, found in results)
            print(f"| {name} | {len(results)} | {sum(is_right for is_right, *_ in results)} | {extra} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)

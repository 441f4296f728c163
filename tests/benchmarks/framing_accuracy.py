"""How many frames of fresh simulated traffic are cut and paired rightly.

python -m tests.benchmarks.framing_accuracy [BUSES_PER_CASE]
"""

import sys
from multiprocessing import Pool

from sniffer.model.line import Line
from sniffer.sources.simulator.receivers import RECEIVERS
from tests.support.scoring import Score, as_live, frames_of, score, simulate

CASES = [(Line(9600), False), (Line(9600), True), (Line(115200), True)]
FIRST_SEED = 10_000  # no test uses these


def measure(receiver, line, dirty, seed):
    truth, chunks = simulate(receiver, line, seed, dirty=dirty)
    runs = [
        frames_of(chunks, line),
        frames_of(as_live(chunks), line),
        frames_of(chunks, line, strict_gap=line.frame_gap),
    ]
    return [score(truth, frames) for frames in runs]


def main(buses):
    print("| receiver | frames | cut exactly | and paired | invented | live: cut, paired | silence alone |")
    print("|---|---|---|---|---|---|---|")
    seeds = iter(range(FIRST_SEED, 10**9))
    misses = 0
    with Pool() as pool:
        for receiver in RECEIVERS:
            totals = saved, live, strict = Score(), Score(), Score()
            jobs = [(receiver, *case, next(seeds)) for case in CASES for _ in range(buses)]
            for scores in pool.starmap(measure, jobs):
                misses += not scores[0].meets_targets
                for total, one in zip(totals, scores, strict=True):
                    total += one
            shares = [f"{100 * count / saved.intact:.3f} %" for count in (saved.cut, saved.paired, saved.invented)]
            live_shares = f"{100 * live.cut / live.intact:.3f} %, {100 * live.paired / live.intact:.3f} %"
            alone = f"{100 * strict.cut / strict.intact:.0f} %"
            print(f"| {receiver} | {saved.intact:,} | {' | '.join(shares)} | {live_shares} | {alone} |")
    print(f"{misses} of {buses * len(CASES) * len(RECEIVERS)} single buses miss a target")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)

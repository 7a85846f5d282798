import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.anomalies import nab
from benchmarks.anomalies.flags import ends_and_second_flag, flagged_rows
from benchmarks.anomalies.simulated import DAY, FAULTS, HEALTHY, healthy, with_fault, with_two_faults

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "anomalies"
STEPS = {"1m": 60, "5m": 300, "1h": 3600}
#: The constants were chosen on seeds below this.
FIRST_SEED = 1000
FAULTY_KINDS = ("flat", "daily", "weekends", "nightly job")


def labelled(**profile):
    """The standard score, the windows found, the windows, and the false flags."""
    streams = list(nab.streams(FOLDER))
    tallies = [nab.tally(flagged_rows(s.ts, s.values, **profile), s) for s in streams]
    windows = sum(len(s.windows) for s in streams)
    found, false_flags = sum(t.found for t in tallies), sum(t.false_flags for t in tallies)
    return nab.score(tallies, windows), found, windows, false_flags


def false_flags(kind, step, count):
    """For each series and two weeks, over its first four weeks."""
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    return np.mean([len(flagged_rows(*healthy(kind, step, 28, seed))) / 2 for seed in seeds])


def delays(fault, step, count):
    """The steps up to the first flag, for faults at a random time of a series' 10th to 12th day."""
    found = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        row = int(np.random.default_rng(seed).uniform(9, 12) * DAY / step)
        series = with_fault(healthy(FAULTY_KINDS[seed % len(FAULTY_KINDS)], step, 13, seed), fault, row)
        found.append(next((at - row + 1 for at in flagged_rows(*series) if at >= row), np.inf))
    return np.array(found)


def second_faults(step, count):
    """The share of first faults whose episode ends within six normal steps, and of second faults flagged."""
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    draws = (with_two_faults(healthy(FAULTY_KINDS[s % len(FAULTY_KINDS)], step, 15, s), s) for s in seeds)
    return np.mean([ends_and_second_flag(*draw) for draw in draws], axis=0)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--series", type=int, default=20, help="simulated series of each kind and step")
    count = parser.parse_args().series
    for sensitivity in (0.3, 0.5, 0.6) if FOLDER.exists() else ():
        line = "Sensitivity {}: NAB score {:.1f}, with {} of {} windows found and {} false flags"
        print(line.format(sensitivity, *labelled(sensitivity=sensitivity)))

    print("\nFlags on a healthy series in two weeks")
    rates = {name: {kind: false_flags(kind, step, count) for kind in HEALTHY} for name, step in STEPS.items()}
    print(pd.DataFrame(rates).round(2).to_string())

    print("\nFaults flagged within 3 steps, and within 12 hours; the median steps taken")
    for fault in FAULTS:
        for name, step in STEPS.items():
            taken = delays(fault, step, 2 * count)
            shares = f"{np.mean(taken <= 3):5.0%} {np.mean(taken * step <= DAY / 2):5.0%}"
            print(f"{fault:15}{name:4}{shares}{np.median(taken):6.0f}")

    print("\nOf two faults: the first is flagged and ends within six normal steps; the second is flagged")
    for name, step in STEPS.items():
        print("{:4}{:5.0%}{:5.0%}".format(name, *second_faults(step, 8 * count)))


if __name__ == "__main__":
    main()

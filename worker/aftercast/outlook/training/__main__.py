"""Train the outlook's network on simulated series, and write its weights into the package.

Run it after any change to the features, the network or the size of the record.
"""

import argparse
import time
from pathlib import Path

import loky
import numpy as np

from aftercast.outlook.features import FACTS, GUESSES, describe
from aftercast.outlook.network import WEIGHTS
from aftercast.outlook.training.examples import FEATURES, examples

#: Examples for each job. Each has a seed of its own, so the number of cores changes nothing.
JOB = 50_000


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m aftercast.outlook.training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--examples", type=int, default=10_000_000, help="each takes about 500 bytes")
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--out", type=Path, default=Path(str(WEIGHTS)))
    given = parser.parse_args()
    try:
        from aftercast.outlook.training.fitting import fit
    except ImportError as error:
        parser.error(f"{error.name} is missing: install Aftercast with its `training` extra")
    started = time.monotonic()

    def say(text: str) -> None:
        print(f"{time.monotonic() - started:5.0f} s  {text}", flush=True)

    describe.load()
    table = np.empty((given.examples, FEATURES + GUESSES + FACTS), np.float16)
    jobs = [table[first : first + JOB] for first in range(0, len(table), JOB)]
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        seeds = [(given.seed, number) for number in range(len(jobs))]
        for job, rows in zip(jobs, pool.map(examples, seeds, map(len, jobs)), strict=True):
            job[:] = rows
    say(f"simulated {len(table):,} examples")
    rng = np.random.default_rng(given.seed)
    layers = fit(rng, table, given.steps, lambda step, loss: say(f"step {step:,}: loss {loss:.4f}"))
    np.savez(given.out, *layers)
    say(f"wrote {sum(matrix.size for matrix in layers):,} weights to {given.out}")


if __name__ == "__main__":
    main()

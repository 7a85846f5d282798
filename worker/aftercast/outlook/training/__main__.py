"""Train the outlook's network on simulated series, and write its weights into the package.

Run it after any change to the features, the network or the size of the record.
"""

import argparse
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import count
from pathlib import Path

import loky
import numpy as np
from numpy.typing import NDArray

from aftercast.outlook.features.rows import describe
from aftercast.outlook.network import WEIGHTS
from aftercast.outlook.training.examples import examples

#: Examples in a batch, and in a job. Each job has a seed of its own, so the number of cores changes nothing.
BATCH, JOB = 2048, 20_480
#: Batches are drawn from the latest jobs. The first few are all done before any batch.
LATEST_JOBS, FIRST_JOBS = 100, 10


def batches(
    pool: Executor, given: argparse.Namespace, rng: np.random.Generator
) -> Iterator[NDArray[np.float16]]:
    """Endless batches, from series that are simulated while the network learns."""
    size = min(JOB, given.examples)
    jobs = (pool.submit(examples, (given.seed, number), size) for number in count())
    running = deque(next(jobs) for _ in range(loky.cpu_count() + 1))
    table = np.empty((LATEST_JOBS, *running[0].result().shape), np.float16)
    for number in count():
        table[number % LATEST_JOBS] = running.popleft().result()
        running.append(next(jobs))
        filled = table[: number + 1].reshape(-1, table.shape[-1])
        for _ in range(-(-given.steps * size // given.examples) if number >= FIRST_JOBS else 0):
            yield filled[rng.integers(len(filled), size=BATCH)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m aftercast.outlook.training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    # An example that is used more than about twice is learned by heart.
    parser.add_argument("--examples", type=int, default=15_000 * BATCH, help="how many to simulate")
    parser.add_argument("--steps", type=int, default=30_000)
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
    rng = np.random.default_rng(given.seed)
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        stream = batches(pool, given, rng)
        layers = fit(rng, stream, given.steps, lambda step, loss: say(f"step {step:,}: loss {loss:.4f}"))
    np.savez(given.out, *layers)
    say(f"wrote {sum(matrix.size for matrix in layers):,} weights to {given.out}")


if __name__ == "__main__":
    main()

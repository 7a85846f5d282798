"""Run workers through seeded faults, and compare their output with the backtest's."""

import argparse
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from tests.chaos.driver import FAULTS, run


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--observations", type=int, default=1_000_000)
    parser.add_argument("--server", help="a server's binary, in place of the embedded Valkey")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="aftercast-chaos-"))
    started = time.monotonic()

    def say(line):
        print(f"{time.monotonic() - started:5.0f} s  {line}", file=sys.stderr, flush=True)

    say(f"Logs and data are in {directory}, and stay there if the run fails")
    report = run(directory, options.seed, options.faults, options.observations, options.server, say)
    print(f"{'Fault':18}{'Count':>6}{'In flight':>11}")
    for kind in FAULTS:
        print(f"{kind:18}{report.faults[kind]:6}{report.in_flight[kind]:11}")
    print(
        f"{report.forecasts:,} forecasts, {report.rejections:,} rejections, {report.claims:,} claims, "
        f"{report.backfill_runs} runs of the backfill, {report.requests} corrections and "
        f"{report.replies_lost} lost replies in {time.monotonic() - started:.0f} s"
    )
    if report.problems:
        sys.exit("\n".join(["FAILED", *report.problems]))
    print("The output equals the backtest's.")
    shutil.rmtree(directory, ignore_errors=True)


if __name__ == "__main__":
    main()

"""Rerun the published experiments through the engine. `--quick` leaves out the two slow data sets."""

import argparse

from rich.console import Console

from benchmarks.papers import simmons, table5, zou_yang_data


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--quick", action="store_true")
    names = ("lake_huron",) if parser.parse_args().quick else tuple(zou_yang_data.STUDIES)
    console, misses = Console(), []
    console.print(table5.run(misses=misses))
    console.print(simmons.run())
    with console.status("Fitting the ARIMA grids"):
        table = zou_yang_data.run(names)
    console.print(table)
    if misses:
        raise SystemExit("\n".join(misses))


if __name__ == "__main__":
    main()

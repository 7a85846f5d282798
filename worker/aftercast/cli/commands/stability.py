"""`aftercast stability`."""

import textwrap
from collections.abc import Callable, Sequence
from enum import StrEnum
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aftercast.cli.notes import note_rejections, note_skipped, note_unmet
from aftercast.cli.options import (
    ConfigOption,
    FileArgument,
    JsonOption,
    fail,
    note,
    print_json,
    read_settings,
)
from aftercast.cli.progress import progress
from aftercast.cli.reading import open_table, with_file_flags
from aftercast.cli.text import percent, printable, ratio
from aftercast.files.hints import Hints

if TYPE_CHECKING:
    from aftercast.evaluation.candidates import Order
    from aftercast.settings import Settings

#: How many of a file's series are judged, and on how many of their latest values.
MAX_SERIES, MAX_VALUES = 10, 1000


class Criterion(StrEnum):
    AIC = "aic"
    AICC = "aicc"
    BIC = "bic"
    HQ = "hq"


@with_file_flags
def stability(
    file: FileArgument,
    hints: Hints,
    config: ConfigOption = None,
    series: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"Judge this series. Without it, the first {MAX_SERIES}."),
    ] = None,
    criterion: Annotated[Criterion, typer.Option(help="What chooses among the models.")] = Criterion.AIC,
    json: JsonOption = False,
) -> None:
    """Say whether selecting one model or combining several suits a series."""
    from aftercast.files import FileError
    from aftercast.files.values import read_values

    settings = read_settings(config)
    unused = [key for key in type(settings.profile[0]).model_fields if key not in ("match", "models")]
    note_unmet(settings.unmet(unused, "`stability`"))
    try:
        table = open_table(file, hints, settings)
        found = read_values(table, settings.entries, series, MAX_SERIES, MAX_VALUES)
    except FileError as error:
        fail(error)
    note_skipped(table)
    note_rejections(found.rejections, "rejected", wide=table.is_wide)
    if not found.by_series:
        fail(
            f"{table.label} has no usable rows" + ("" if series is None else f" of a series named {series!r}")
        )
    if found.more:
        note(f"warning: judging only the first {MAX_SERIES} series; --series names any other.")
    results: list[dict[str, Any]] = []
    for name, values in found.by_series.items():
        with progress() as say:
            results.append(_judge(name, values, _orders(settings, name), criterion.value, say))
        if results[-1]["problem"]:
            note(f"warning: cannot judge {name!r}: {results[-1]['problem']}")
        elif not json:
            _print(results[-1], first=all(result["problem"] for result in results[:-1]))
    if all(result["problem"] for result in results):
        fail("no series could be judged")
    if json:
        print_json({"series": results})


def _orders(settings: "Settings", series: str) -> "Sequence[Order]":
    """The orders that the series' profile lists, if they give a choice."""
    from aftercast.evaluation.candidates import Order
    from aftercast.evaluation.stability import DEFAULT_ORDERS

    models = next((profile.models for profile in settings.profile if fnmatchcase(series, profile.match)), ())
    listed = [model.model_dump() for model in models if model.kind in ("ar", "arma", "arima")]
    plain = [m for m in listed if not any(map(m.get, ("P", "D", "Q", "log", "stl")))]
    if len(plain) < len(listed):
        note("warning: models with seasonal orders, logs or STL are not among the candidates.")
    orders = list(dict.fromkeys(Order(m["p"], m["d"], m.get("q", 0)) for m in plain))
    return orders if len(orders) > 1 else DEFAULT_ORDERS


def _judge(
    name: str, values: Sequence[float], orders: "Sequence[Order]", criterion: str, say: Callable[[str], None]
) -> dict[str, Any]:
    import numpy as np

    from aftercast.evaluation.stability import Unmeasurable, measure_stability

    about = {"series": name, "n": len(values), "criterion": criterion, "candidates": list(map(str, orders))}
    try:
        found = measure_stability(
            np.array(values), orders, criterion, lambda done: say(f"{done:.0%} of {name}")
        )
    except Unmeasurable as error:
        return about | {"problem": str(error)}
    return about | {"problem": None} | found


def _print(result: dict[str, Any], first: bool) -> None:
    from aftercast.cli.tables import make_table, open_console

    console, sequential = open_console(), result["sequential"]
    among = f"by {result['criterion'].upper()} among {len(result['candidates'])} candidates"
    facts = {
        "series": f"{printable(result['series'])} ({result['n']:,} values)",
        "selected": f"{result['selected']}, {among}",
        "sequential": f"the same choice for {sequential['same_choice']:.0%} "
        f"of the last {sequential['sizes']} sample sizes",
    }
    console.print("\n" * (not first) + "".join(f"{name:<11} {fact}\n" for name, fact in facts.items()))
    rows = (
        [f"{row['tau']:.2f}", percent(row["same_choice"]), ratio(row["forecast_change"])]
        for row in result["perturbation"]
    )
    console.print(make_table(("added noise (tau)", "same choice", "forecast change / sigma"), rows))
    console.print("\n" + textwrap.fill(result["summary"], min(console.width, 79)), style="bold")

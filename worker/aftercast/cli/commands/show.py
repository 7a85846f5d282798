"""`aftercast show`."""

import math
from typing import TYPE_CHECKING

from aftercast.cli.options import (
    ConfigOption,
    RedisOption,
    SeriesArgument,
    fail,
    prepare,
    read_settings,
    require_utf8,
)
from aftercast.cli.text import MASE_NOTE, number, percent, printable, ratio, rule_name, rule_notes

if TYPE_CHECKING:
    from aftercast.engine.views import SeriesView


def show(
    series: SeriesArgument,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Show one series' forecast, errors, models and weights."""
    from aftercast.stream.client.stream_client import StreamClient
    from aftercast.stream.connection.errors import StreamError

    require_utf8(series)
    settings = read_settings(config, redis=redis)
    try:
        with StreamClient(settings) as streams:
            prepare(settings)
            view = streams.describe(series)
    except StreamError as error:
        fail(error)
    if view is None:
        fail(f"there is no series named {series!r}. To list them: aftercast watch --from-start")
    _print(view)


def _print(view: "SeriesView") -> None:
    from aftercast.cli.tables import make_table, open_console
    from aftercast.entries.timestamps import format_time

    mae, rmse, mase = number(view.mae, 5), number(view.rmse, 5), ratio(view.mase)
    facts = {
        "series": view.series,
        "observations": f"{view.n:,}",
        "step": view.step or "unknown",
        "season": str(view.season) if view.season > 1 else "none",
        "last value": f"{number(view.value)} at {format_time(view.ts)}",
        "forecast": f"{number(view.forecast)} for {format_time(view.target_ts)}".removesuffix(" for -"),
        "interval": f"{number(view.lower)} to {number(view.upper)}",
        "recent errors": f"MAE {mae}, RMSE {rmse}, MASE {mase}",
        "coverage": percent(view.coverage),
        "rule": rule_name(view.rule),
    }
    if view.tolerance:
        measure, limit = view.tolerance
        facts["tolerance"] = f"{measure.upper()} {number(limit)}: {'over' if view.over_tolerance else 'ok'}"
    console = open_console()
    for name, fact in facts.items():
        console.print(f"{name:<14} {printable(fact)}", soft_wrap=True)
    for note in (MASE_NOTE, *rule_notes([view.rule, *(shadow.name for shadow in view.shadows)])):
        console.print(note, style="dim")
    console.print()
    if view.shadows:
        shadows = (
            [rule_name(s.name), number(s.forecast), number(s.mae, 5), number(s.rmse, 5)] for s in view.shadows
        )
        console.print(make_table(("shadow rule", "forecast", "MAE", "RMSE"), shadows))
        console.print()
    rows = (
        [
            model.name,
            percent(model.weight),
            "asleep" if math.isnan(model.forecast) else number(model.forecast),
            number(model.mae, 5),
            number(model.rmse, 5),
        ]
        for model in sorted(view.models, key=lambda model: -model.weight)
    )
    console.print(make_table(("model", "weight", "forecast", "MAE", "RMSE"), rows))

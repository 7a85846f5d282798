"""`aftercast show`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.notes import note_outlooks
from aftercast.cli.options import (
    ConfigOption,
    PerOption,
    QuantilesOption,
    RedisOption,
    SeriesArgument,
    fail,
    prepare,
    print_json,
    read_request,
    read_settings,
    require_utf8,
)
from aftercast.cli.text import (
    MASE_NOTE,
    number,
    percent,
    period_text,
    printable,
    ratio,
    rule_name,
    rule_notes,
)

if TYPE_CHECKING:
    from aftercast.engine.views import SeriesView
    from aftercast.outlook.result import OutlookColumns

#: The outlook's length without --ahead.
STEPS = 5


def show(
    series: SeriesArgument,
    redis: RedisOption = None,
    config: ConfigOption = None,
    ahead: Annotated[
        str,
        typer.Option(metavar="STEPS|DURATION", help="How far the outlook goes, such as 48, 24h or 14d."),
    ] = str(STEPS),
    quantiles: QuantilesOption = "",
    per: PerOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the outlook, as JSON.")] = False,
) -> None:
    """Show one series' forecast, errors, models, weights and outlook."""
    from aftercast.outlook.request import OutlookError
    from aftercast.stream.client.stream_client import StreamClient
    from aftercast.stream.connection.errors import StreamError
    from aftercast.stream.storage.outlook_record import outlook_record

    require_utf8(series)
    request = read_request(ahead, quantiles, per)
    settings = read_settings(config, redis=redis)
    try:
        with StreamClient(settings) as streams:
            prepare(settings, outlook=True)
            copy = streams.copy_of(series)
    except StreamError as error:
        fail(error)
    if copy is None:
        fail(f"there is no series named {series!r}. To list them: aftercast watch --from-start")
    if not (copy.count or as_json):
        _print(copy.view, None)
        return
    from aftercast.outlook.compute import compute_outlook

    try:
        outlook = compute_outlook(copy, request).rows
    except OutlookError as error:
        fail(error)
    note_outlooks({warning: [series] for warning in outlook.warnings()})
    if as_json:
        asked = request.ahead if isinstance(request.ahead, int) else ahead.strip()
        print_json(outlook_record(outlook, copy.view, asked))
    else:
        _print(copy.view, outlook)


def _print(view: "SeriesView", outlook: "OutlookColumns | None") -> None:
    from aftercast.cli.episodes import anomaly_text, moment, step_time, warning_text
    from aftercast.cli.outlook_table import print_outlooks
    from aftercast.cli.tables import make_table, open_console

    mae, rmse, mase = number(view.mae, 5), number(view.rmse, 5), ratio(view.mase)
    clock = view.zone, view.step_seconds
    facts = {
        "series": view.series,
        "observations": f"{view.n:,}",
        "step": view.step or "unknown",
        "season": str(view.season) if view.season > 1 else "none",
        "last value": f"{number(view.value)} at {step_time(view.ts, *clock)}",
        "forecast": f"{number(view.forecast)} for {step_time(view.target_ts, *clock)}".removesuffix(" for -"),
        "interval": f"{number(view.lower)} to {number(view.upper)}",
        "recent errors": f"MAE {mae}, RMSE {rmse}, MASE {mase}",
        "coverage": percent(view.coverage),
        "rule": rule_name(view.rule),
    }
    if view.period:
        facts["season"] += f"; found {period_text(view.period, view.period_span, view.period)} in the values"
    if view.tolerance:
        measure, limit = view.tolerance
        facts["tolerance"] = f"{measure.upper()} {number(limit)}: {'over' if view.over_tolerance else 'ok'}"
    if episode := view.episode:
        what = anomaly_text(episode.cause, episode.value, episode.expected)
        facts["anomaly" if episode.open else "last anomaly"] = (
            f"{moment(episode.started, episode.n, *clock)}: {what}"
        )
    if (ahead := view.limit) and math.isnan(ahead.probability):
        facts["limit"] = f"{ahead.side} {number(ahead.limit)}: not reached, and not yet looked for ahead"
    elif ahead:
        found = (ahead.probability, ahead.crossing_ts, ahead.crossing_step == 0)
        facts["limit"] = "not " * (not ahead.warned) + warning_text(ahead.side, ahead.limit, *found)
    console = open_console()
    for name, fact in facts.items():
        console.print(f"{name:<14} {printable(fact)}", soft_wrap=True)
    for note in (MASE_NOTE, *rule_notes([view.rule, *(shadow.name for shadow in view.shadows)])):
        console.print(note, style="dim")
    console.print()
    if outlook:
        print_outlooks([outlook], console, "--json")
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

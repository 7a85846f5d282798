"""A backtest's report, for a terminal of 80 columns."""

from math import inf, isnan, nan
from typing import Any

from rich.console import Console

from aftercast.backtest.origins import FEWEST_VALUES
from aftercast.backtest.total_scores import PERIODS
from aftercast.cli.episodes import anomaly_text, moment, warning_text
from aftercast.cli.tables import add_row, make_table
from aftercast.cli.text import MASE_NOTE, counted, number, percent, printable, ratio, rule_name, rule_notes

Record = dict[str, Any]

#: The most series, models, episodes and alerts that get a row.
MAX_SERIES, MAX_MODELS, MAX_EPISODES, MAX_ALERTS = 20, 12, 10, 5

_BARS = "▁▂▃▄▅▆▇█"


def print_report(report: Record, console: Console) -> None:
    overall, series = report["overall"], report["series"]
    single = overall["series"] == 1
    horizons = (series[0] if single else overall)["horizons"]
    _print_series(report, console)
    _print_forecasters(horizons[0]["scores"], single, console)
    if len(horizons) > 1:
        rows = (
            [str(h["horizon"]), *_cells(h["published"]["n"], h["published"], h)] for h in overall["horizons"]
        )
        console.print()
        console.print(make_table(("steps ahead", "n", "MAE", "RMSE", "MASE", "coverage"), rows))
    _print_outlook(report, console)
    if totals := report["outlook"]["overall"].get("totals"):
        _print_totals(totals, console)
    console.print()
    for name, fact in _checks(horizons[0], single, console.encoding.startswith("utf")).items():
        console.print(f"{name:<14} {fact}")
    _print_episodes(report["episodes"], {one["series"]: one for one in series}, console)
    if report["alerts"]:
        _print_alerts(report["alerts"], console)
    console.print("\n--json gives every measure and test, for each series, model and horizon.", style="dim")


def _cells(count: int, score: Record, checks: Record) -> list[str]:
    errors = number(score["mae"], 5), number(score["rmse"], 5), ratio(score["mase"])
    return [f"{count:,}", *errors, percent(checks["coverage"])]


def _print_series(report: Record, console: Console) -> None:
    overall, listed = report["overall"], report["series"]
    table = make_table(("series", "n", "MAE", "RMSE", "MASE", "coverage"), ())
    for series in listed:
        first = series["horizons"][0]
        add_row(table, [series["series"], *_cells(series["observations"], first["scores"][0], first)])
    if overall["series"] > len(listed):
        add_row(table, [f"and {overall['series'] - len(listed):,} more"], style="dim")
    if overall["series"] > 1:
        first = overall["horizons"][0]
        cells = _cells(overall["observations"], first["published"], first)
        table.add_section()
        add_row(table, [f"all {overall['series']:,} series", *cells], style="bold")
    console.print(table)
    levels = " or ".join(f"{level * 100:g}%" for level in sorted({series["level"] for series in listed}))
    if count := overall["unexpected"]["n"]:
        console.print(
            f"Not scored above: {counted(count, 'value')} after an unexpected gap, or before it was due.\n"
            f"Forecast afresh on arrival, their MAE is {number(overall['unexpected']['mae'], 5)}."
        )
    console.print(f"One-step errors. Coverage aims at {levels}.\n{MASE_NOTE}\n", style="dim")


def _print_outlook(report: Record, console: Console) -> None:
    scored, total = report["outlook"]["overall"], report["overall"]["series"]
    if not scored["distances"]:
        why = "" if report["outlook"]["series"] else f": a series needs {FEWEST_VALUES} values"
        console.print(f"\nThe outlook was not scored{why}.", style="dim")
        return
    table = make_table(("outlook steps", "n", "MAE", "vs last", "vs season", "quantiles", "coverage"), ())
    for row in scored["distances"]:
        steps = f"{row['first']:,}" + f"-{row['last']:,}" * (row["last"] > row["first"])
        ratios = (ratio(row[key]) for key in ("vs_naive", "vs_seasonal_naive", "quantiles_vs_seasonal_naive"))
        add_row(table, [steps, f"{row['n']:,}", number(row["mae"], 5), *ratios, percent(row["coverage"])])
    console.print()
    console.print(table)
    series = f"{scored['series']:,}" + f" of {total:,}" * (scored["series"] < total)
    console.print(
        f"Outlooks from {counted(scored['origins'], 'origin')} in {series} series. --ahead sets how far, "
        "for all series.\n"
        "vs last, vs season: MAE over that of repeating the last value, or last season.\n"
        "quantiles: quantile loss over that of repeating last season. Below 1 is better.",
        style="dim",
    )


def _print_totals(totals: Record, console: Console) -> None:
    if not totals["n"]:
        console.print("\nNo total was scored: no period had all its values.", style="dim")
        return
    rows = {f"{one['period']}{'+' * (one['period'] == PERIODS)}": one for one in totals["periods"]}
    table = make_table(
        (f"total per {totals['per']}", "n", "actual", "MAE", "bias", "50%", "80%", "interval"), ()
    )
    for name, one in (rows | ({"all": totals} if len(rows) > 1 else {})).items():
        held = (percent(one[key]) for key in ("coverage_50", "coverage_80", "coverage"))
        add_row(
            table, [name, f"{one['n']:,}", *(number(one[key], 4) for key in ("actual", "mae", "bias")), *held]
        )
    console.print()
    console.print(table)
    console.print(
        "The outlooks' first, second and later periods. actual: their mean total.\n"
        "bias: that less its expected value. Then how often each band held the total.",
        style="dim",
    )


def _print_forecasters(scores: list[Record], single: bool, console: Console) -> None:
    rules = [score for score in scores if score["role"] != "model"]
    models = sorted(
        scores[len(rules) :], key=lambda s: inf if isnan(s["relative_rmse"]) else s["relative_rmse"]
    )
    tests = ("DM p", "GW p") if single else ("better", "worse")
    table = make_table(("model or rule", "awake", "MASE", "MAE*", "RMSE*", *tests), ())
    for score in rules:
        style = "bold" if score["role"] == "published" else None
        name = f"{rule_name(score['name'])} ({score['role']})"
        add_row(table, [name, *_comparison(score, single)], style=style)
    table.add_section()
    for score in models[:MAX_MODELS]:
        add_row(table, [score["name"], *_comparison(score, single)])
    if len(models) > MAX_MODELS:
        add_row(table, [f"and {counted(len(models) - MAX_MODELS, 'more model')}"], style="dim")
    console.print(table)
    for note in rule_notes(score["name"] for score in rules):
        console.print(note, style="dim")
    legend = "* Relative to the published rule on the same values: below 1 is better.\n"
    if single:
        legend += "DM, GW: Diebold-Mariano and Giacomini-White tests of equal squared error."
    else:
        legend += "better, worse: series where Diebold-Mariano on squared error has p below 0.05."
    console.print(legend, style="dim")


def _comparison(score: Record, single: bool) -> list[str]:
    cells = [percent(score["awake"]), *(ratio(score[k]) for k in ("mase", "relative_mae", "relative_rmse"))]
    dm, gw = score["diebold_mariano"]["square"], score["giacomini_white"]["square"]
    if single:
        return [*cells, _p(dm["p_value"]), _p(gw["p_value"])]
    return cells + [f"{dm[side]:,}" if dm["tested"] else "-" for side in ("better", "worse")]


def _p(p: float) -> str:
    return "<0.001" if p < 0.001 else ratio(p)


def _checks(horizon: Record, single: bool, unicode: bool) -> dict[str, str]:
    counts = horizon["pit_histogram"]
    bars = "".join(_BARS[round(7 * count / max(*counts, 1))] for count in counts)
    facts = {
        "PIT": f"{bars}  " * (unicode and any(counts))
        + _verdict(horizon["pit_uniformity"], "not uniform", "consistent with uniform"),
        "Ljung-Box": _verdict(horizon["ljung_box"], "errors are autocorrelated", "no autocorrelation found"),
    }
    if single:
        score = horizon["scores"][0]
        skipped = f" ({counted(score['mape_skipped'], 'zero')} skipped)" if score["mape_skipped"] else ""
        facts["Durbin-Watson"] = ratio(horizon["durbin_watson"])
        facts["bias"] = number(score["bias"], 4)
        facts["MAPE"] = percent(score["mape"] / 100) + skipped
    return facts


def _verdict(test: Record, failed: str, passed: str) -> str:
    if test.get("tested"):
        return f"{failed} in {test['failed']:,} of {test['tested']:,} series tested (p below 0.05)"
    p = test.get("p_value", nan)
    if isnan(p):
        return "not tested: too few errors, or no spread in them"
    return f"{failed if p < 0.05 else passed} (p {_p(p)})"


def _start(episode: Record) -> float:
    return 0 if isnan(episode["started"]) else float(episode["started"])


def _print_episodes(episodes: Record, listed: dict[str, Record], console: Console) -> None:
    count, shown = episodes["count"], sorted(episodes["entries"], key=_start)[-MAX_EPISODES:]
    console.print(f"\n{counted(count, 'unusual episode')}:" if count else "\nNothing unusual was flagged.")
    for one in shown:
        if one["kind"] == "limit":
            side, limit, value = one["cause"], one["limit"], one["value"]
            reached = value >= limit if side == "above" else value <= limit
            crossing = nan if reached else one["crossing_ts"]  # The line starts with that time.
            what = warning_text(side, limit, one["probability"], crossing, reached)
        else:
            what = anomaly_text(one["cause"], one["value"], one["expected"])
        own = listed.get(one["series"], {})
        when = moment(one["started"], one["n"], own.get("zone", ""), own.get("step_seconds", 0))
        console.print(f"  {when}  {printable(one['series'])}: {what}{'; still on' * one['open']}")
    if count > len(shown):
        console.print(f"  and {count - len(shown):,} more", style="dim")


def _print_alerts(alerts: Record, console: Console) -> None:
    over = f"{alerts['series_over']:,} series over tolerance at the end"
    console.print(f"\n{counted(alerts['count'], 'alert')}; {over}.")
    for alert in alerts["entries"][:MAX_ALERTS]:
        when = moment(alert["ts"], alert["n"])
        error = f"{alert['measure'].upper()} {number(alert['recent'], 4)}, limit {number(alert['limit'])}"
        console.print(f"  {printable(alert['series'])}: {alert['state']} at {when} ({error})")
    if alerts["count"] > MAX_ALERTS:
        console.print(f"  and {alerts['count'] - MAX_ALERTS:,} more", style="dim")

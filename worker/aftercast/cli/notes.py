"""What the commands that read a file tell the user about it."""

import shlex
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING

from aftercast.cli.options import note
from aftercast.cli.text import counted, number, period_text, printable

if TYPE_CHECKING:
    from aftercast.backtest.file_run import FileRun
    from aftercast.driver.unmet import Unmet
    from aftercast.engine.core import Engine
    from aftercast.engine.series_copy import SeriesCopy
    from aftercast.engine.settings import EngineSettings
    from aftercast.files.rejections import Rejections
    from aftercast.files.table import Table

#: The most series that a note on periods or on odd values names.
MAX_NAMED = 10
#: Rows look like events if this share of them repeat a time, or follow a gap or share a step.
REPEATED, IRREGULAR = 0.05, 0.3


def note_reading(table: "Table") -> None:
    """Say what was detected, and warn of columns that may be times or series names under another heading."""
    if table.found:
        note(f"Reading {table.label}: {'; '.join(table.found)}{_yield_of(table)}.")
    if line := table.next_table:
        note(f"warning: only the first table is read. For the next, give --header-line {line}.")
    columns = table.columns
    if columns.series:
        _note_twins(table.sizes)
    if table.ahead:
        names = shlex.quote(",".join(columns.names[place].removeprefix("x.") for place in table.ahead[:16]))
        note(
            f"warning: the values end before {columns.listed(table.ahead)}. "
            f"To use what is known in advance, give --regressors {names}"
        )
    if not (spare := [place for place in columns.spare() if place not in table.ahead]):
        return
    message = f"warning: ignoring {counted(len(spare), 'column')}: {columns.listed(spare)}."
    if not columns.series and len(columns.values) < 2:
        message += " The file is one series, unless --series-column names a column."
    if not columns.time:
        message += " Each row is the next step, unless --time-column names a column."
    note(message)


def _note_twins(names: Iterable[str]) -> None:
    """Warn of the first two series whose names differ only as a slip in typing would make them."""
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().replace("./", "/").rstrip(".")
        if (twin := seen.setdefault(plain, name)) != name:
            note(f"warning: {twin!r} and {name!r} are separate series. If they are one, spell them alike.")
            return


def _yield_of(table: "Table") -> str:
    import numpy as np

    from aftercast.entries.zones import local_dates

    if not table.size:
        return ""
    text = f". That is {counted(table.size, 'value')} in {sum(map(bool, table.sizes.values())):,} series"
    if table.span:
        first, last = local_dates(table.columns.zone, np.divide(table.span, 1000))
        text += f", from {first} to {last}" + f" in {table.columns.zone}" * bool(table.columns.zone)
    return text


def note_unmet(found: Iterable["Unmet"]) -> None:
    for unmet in found:
        note(f"warning: {unmet}.")


def note_unlisted(ours: "EngineSettings", workers: "EngineSettings") -> None:
    if unlisted := [name for name in ours.regressors if name not in workers.regressors]:
        note(
            f"warning: the worker ignores {unlisted}, since none of its profiles lists them in `regressors`."
        )


def note_periods(engine: "Engine") -> None:
    found = [name for name in engine.names() if engine.state_of(name)[1].kind.period]
    for view in filter(None, map(engine.describe, found[:MAX_NAMED])):
        note(f"Found in {view.series!r}: {period_text(view.period, view.period_span, view.season)}.")
    if len(found) > MAX_NAMED:
        note(f"Found a period in {len(found) - MAX_NAMED:,} more series.")


def note_events(run: "FileRun", rows: int) -> None:
    """Warn if the rows look like events: many share a time, or the first series' are far from regular."""
    import numpy as np

    from aftercast.engine.state.header import TICK
    from aftercast.engine.state.record import StepStatus

    group = run.rejections.by_reason.get("duplicate")
    sign = "many rows repeat a time" if group and group.count >= max(REPEATED * rows, 5) else ""
    steps = odd = 0
    for copy in filter(None, map(run.engine.copy_of, run.engine.names()[:MAX_NAMED])):
        status = copy.record().status
        if not copy.layout.profile.bucket and copy.step.microseconds:
            missing = status == StepStatus.MISSING
            shared = max(copy.count - np.count_nonzero(~np.isnan(copy.values(ignored_too=True))), 0) * (
                len(status) == copy.block[TICK]
            )
            # A long gap is one sign, as a short one is.
            steps += int(np.count_nonzero(~missing))
            odd += int(np.count_nonzero(missing[1:] & ~missing[:-1]) + shared)
    if sign or (odd >= max(IRREGULAR * steps, 5) and (sign := "the rows come at uneven times")):
        note(
            f"warning: {sign}. If they are events, such as sales, add them up with --sum 1d or another step."
        )


def odd_value_text(copy: "SeriesCopy") -> str | None:
    """What `note_odd_values` says of one series."""
    from aftercast.cli.episodes import step_time

    if not (odd := copy.odd_value):
        return None
    (value, expected), time = odd, step_time(copy.view.ts, copy.view.zone, copy.view.step_seconds)
    side = "below" if value < expected else "above"
    text = f"{copy.series!r}: {number(value, 5)} is far {side} the {number(expected, 5)} that was expected."
    hint = "If its step is not over yet, " * (value < expected) + f"--until {time} leaves it out."
    return text if time == "-" else f"{text} {hint}"


def note_odd_values(texts: list[str]) -> None:
    if texts:
        note(f"warning: the last value of {len(texts):,} series is odd:")
    for text in texts[:MAX_NAMED]:
        note(f"  {text}")
    if len(texts) > MAX_NAMED:
        note(f"  and {len(texts) - MAX_NAMED:,} more")


def note_outlooks(warnings: Mapping[str, list[str]]) -> None:
    """Each warning, with the first few series that it is about."""
    for warning, names in islice(warnings.items(), MAX_NAMED):
        more = f" and {len(names) - 3:,} more" * (len(names) > 3)
        note(f"warning: {', '.join(map(repr, names[:3]))}{more}: {warning}.")
    if len(warnings) > MAX_NAMED:
        note(f"  and {len(warnings) - MAX_NAMED:,} more such warnings")


def note_skipped(table: "Table") -> None:
    for skipped, noun, what in (
        (table.missing, "missing value", ""),
        (table.summaries, "value", " for a year or a quarter, among shorter periods"),
        (table.remarks, "row", " of totals, units or remarks"),
    ):
        if skipped.count:
            where = "on" if skipped.count == 1 else "the first on"
            note(f"warning: skipped {counted(skipped.count, noun)}{what}, {where} line {skipped.first_line}.")


def note_rejections(rejections: "Rejections", verb: str, qualifier: str = "", wide: bool = False) -> None:
    """`qualifier`, such as "at least ", goes before each count. A `wide` table's row has several values."""
    if not rejections:
        return
    noun = "value" if wide else "row"
    note(f"warning: {qualifier}{counted(len(rejections), noun)} {verb}:")
    for reason, group in rejections.by_reason.items():
        first, *others = group.lines
        note(f"  {reason}: {qualifier}{counted(group.count, noun)}. Line {first}: {group.message}")
        if others:
            more = ", ..." if group.count > len(group.lines) else ""
            note(f"    also line{'s' * (len(others) > 1)} {', '.join(map(str, others))}{more}")


def note_problems(problems: Mapping[str, str], heading: str) -> None:
    """Name every series that has a problem, under its cause. The heading has a `{}` for their number."""
    by_cause: dict[str, list[str]] = {}
    for series, cause in problems.items():
        by_cause.setdefault(cause, []).append(series)
    if by_cause:
        note(heading.format(f"{len(problems):,} series"))
    for cause, names in by_cause.items():
        note(f"  {', '.join(map(repr, names))}: {printable(cause)}")

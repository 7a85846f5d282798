"""A reading that would drop or merge much of a file is the wrong one. These checks name the cause."""

from aftercast.entries.duration import Step
from aftercast.files import FileError
from aftercast.files.layout.column_roles import Columns
from aftercast.files.naming import MANY_REPEATS, RowSample
from aftercast.files.trial import NUMBERS, VALUES, Trial

#: A reading may lose this share of the values, or else fewer than this many, with a warning.
MUCH, FEW = 0.25, 5
_STEPS = ("1s", "1m", "5m", "15m", "30m", "1h", "1d", "1w", "1mo", "1q", "1y")


def check(trial: Trial, sample: RowSample | None, columns: Columns, whole: bool, label: str) -> None:
    """`whole` is as for `Table`. A file in the plain form has its bad cells rejected one by one."""
    values = trial.counts[:, VALUES]
    if not columns.plain:
        _check_cells(trial, columns, label)
    if sample and columns.time:
        _check_repeats(sample, columns, whole, label)
    if (
        whole
        and "series" not in map(columns.key, columns.series)
        and len(values) >= FEW
        and values.max() == 1
    ):
        named = f" Is it right that {columns.listed(columns.series)} names them?" * bool(columns.series)
        raise FileError(
            f"{label}: each of its {len(values):,} series has a single value, which is too few to forecast."
            f"{named} --series-column and --value-column choose other columns"
        )


def check_flags(sample: RowSample, columns: Columns, further: list[int], label: str) -> None:
    """`further` columns would name series too, but the user has chosen others."""
    lost = sample.repeats(columns.series)
    if lost.share >= MANY_REPEATS > sample.repeats(columns.series + further).share and columns.time:
        flags = " ".join(f"--series-column {place + 1}" for place in columns.series + further)
        raise FileError(
            f"{label}: times repeat within a series, so {lost.share:.0%} of the rows would be dropped. "
            f"They are told apart by {columns.listed(further)} too: give {flags}, or no --series-column"
        )


def _check_cells(trial: Trial, columns: Columns, label: str) -> None:
    values, numbers = trial.counts[:, VALUES], trial.counts[:, NUMBERS]
    # Among several series, one of words, such as a switch that is on or off, is only rejected.
    counted = values[numbers > 0].sum() if numbers.any() else values.sum()
    for bad, count, total, what, advice in (
        (
            trial.bad_times,
            trial.bad_times.count,
            values.sum(),
            f"times in {columns.listed(columns.time)} cannot be read",
            "Write them as in 2024-01-31 09:30, or name another column with --time-column",
        ),
        (
            trial.bad_values,
            counted - numbers.sum(),
            counted,
            f"values in {columns.listed(columns.values)} are not numbers",
            "Write them as in 41.5, or leave them empty if they are missing",
        ),
    ):
        if count >= max(MUCH * total, FEW):
            raise FileError(
                f"{label}: {count:,} of the {total:,} {what}, such as {bad.text[:40]!r} "
                f"on line {bad.line}. {advice}"
            )


def _check_repeats(sample: RowSample, columns: Columns, whole: bool, label: str) -> None:
    lost, words = (
        sample.repeats(columns.series, events=whole),
        [i for i in sample.labels if i not in columns.series],
    )
    # Events may repeat a time, but one series must not be made of several.
    unclear = len(words) > 1 and lost.share >= 1 / 3 and not columns.series
    if not unclear and not (whole and lost.share >= MANY_REPEATS and lost.rows >= FEW):
        return
    later, first = lost.lines
    message = f"{label}: times repeat, as on lines {first} and {later}, "
    message += f"so {lost.share:.0%} of the rows would be dropped."
    if words and (not whole or sample.repeats(columns.series + words).share < MANY_REPEATS):
        message += (
            f" Say which of {columns.listed(words)} names the series with --series-column, once for each."
        )
    if whole:
        step = next(
            (step for step in _STEPS if Step.parse(step).microseconds >= 0.9 * sample.usual_gap()), "1y"
        )
        message += f" If the rows are events, add them up with --sum {step}, or another step."
    raise FileError(message)

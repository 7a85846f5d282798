"""A reading that would drop, merge or mistake much of a file is wrong. These checks name the cause."""

import re
import shlex
from collections.abc import Sequence

from aftercast.entries.duration import Step
from aftercast.files import FileError
from aftercast.files.data_rows import Candidate
from aftercast.files.hints import NO_COLUMN
from aftercast.files.judging.reading import FileReading
from aftercast.files.judging.trial import NUMBERS, VALUES
from aftercast.files.layout.column_roles import Columns
from aftercast.files.layout.time_columns import SLOTS_A_DAY, names_months
from aftercast.files.layout.time_guesses import holds_times
from aftercast.files.naming import MANY_REPEATS
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import MONTHS
from aftercast.files.spelling.numbers import is_number

#: A reading may lose this share of the values, or else fewer than this many, with a warning.
MUCH, FEW = 0.25, 5
#: The same share for a file in the plain form, whose bad cells are the worker's to reject.
MOST = 0.5
_STEPS = ("1s", "1m", "5m", "15m", "30m", "1h", "1d", "1w", "1mo", "1q", "1y")
_WITH_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(\d\d){0,5}(?!\d)")
_FORMAT = "--time-format, as in '%d.%m.%Y %H:%M'"
_UNTIMED = "--time-column 0 if each row is just the next step"
_DAY = 86_400e6
_PART_OF_YEAR = re.compile("season|semester|half|term|period|month|quarter")
_ROMAN = {"I", "II", "III", "IV"}


def check(reading: FileReading, rivals: list[Candidate]) -> None:
    """`rivals` take the same table's times from other columns."""
    _check_flags(reading)
    _check_rivals(reading, rivals)
    if reading.file.live:
        return
    _check_undated(reading)
    _check_parts(reading)
    _check_beside(reading)
    _check_events(reading)
    _check_cells(reading)
    _check_repeats(reading)
    _check_lengths(reading)


def mistaken_parts(columns: Columns, time: Sequence[int]) -> list[int]:
    """The columns of another reading's time that this one has as values or as series' names."""
    if len(time) == 1 and columns.time:
        return []  # A second date, such as that of a forecast's issue, may well name series.
    parts = [columns.cells[place] for place in time if place not in columns.time]
    codes = [i for i in columns.series if any(_correspond(columns.cells[i], part) for part in parts)]
    return [place for place in time if place in columns.series or place in columns.values] or codes


def _correspond(one: list[str], other: list[str]) -> bool:
    """Whether two columns say the same in other words, as a month's code and its name do."""
    return 1 < len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=False)))


def _flags(flag: str, columns: Columns, places: Sequence[int]) -> str:
    """By heading, where that is short and clear."""
    names = [columns.names[place] for place in places]
    clear = all(
        columns.keys[i] and columns.names.count(name) == 1 for i, name in zip(places, names, strict=True)
    )
    words = (
        map(shlex.quote, names)
        if clear and all(len(name) < 40 for name in names)
        else (str(i + 1) for i in places)
    )
    return " ".join(f"{flag} {word}" for word in words)


def _check_flags(reading: FileReading) -> None:
    """Further columns would name series too, but the user has chosen others."""
    columns, further = reading.columns, reading.passed_over
    if not further or not columns.time or NO_COLUMN in reading.file.hints.series_column:
        return
    lost = reading.sample.repeats(columns.series)
    if lost.share >= MANY_REPEATS > reading.sample.repeats(columns.series + further).share:
        flags = " ".join(f"--series-column {place + 1}" for place in columns.series + further)
        raise FileError(
            f"{reading.file.label}: times repeat within a series, so {lost.share:.0%} of the rows would be "
            f"dropped. They are told apart by {columns.listed(further)} too: give {flags}, "
            "or no --series-column"
        )


def _check_rivals(reading: FileReading, rivals: list[Candidate]) -> None:
    columns = reading.columns
    for time in (rival.time for rival in rivals if rival.time):
        if parts := mistaken_parts(columns, time):
            named = set(parts) <= set(columns.series)
            other = _flags("--series-column", columns, columns.series) if named else ""
            other = other or _flags("--value-column", columns, columns.values)
            raise FileError(
                f"{reading.file.label}: {columns.listed(parts)} may be part of the time, or "
                f"{'name the series' if named else 'hold values'}. For the first, give "
                f"{_flags('--time-column', columns, time)}, with --time-format if need be. "
                f"For the second, give {other}"
            )


def _check_undated(reading: FileReading) -> None:
    """A file is read without times only if it shows none, or the user has chosen its columns."""
    columns, file = reading.columns, reading.file
    if columns.time or file.hints.time_column or file.hints.value_column:
        return
    for place in columns.spare() + columns.series:
        cells, key = columns.cells[place], columns.keys[place]
        likely = not place or known_names.LIKE_TIME.search(key) or key in known_names.TIME
        dated = sum(bool((_WITH_YEAR.search if likely else _WITH_YEAR.match)(cell)) for cell in cells)
        is_dated = 2 * dated > len(cells) and len(set(cells)) >= FEW and not holds_times(columns, place)
        is_dated = is_dated and not known_names.LIKE_LABEL.fullmatch(key)
        if is_dated or (place in reading.found_names and names_months(cells)):
            example = cells[len(cells) // 2][:40]
            raise FileError(
                f"{file.label}: {columns.listed([place])} seems to hold times, such as {example!r}, "
                f"that cannot be read. Give {_flags('--time-column', columns, [place])} and their "
                f"{_FORMAT}, or {_UNTIMED}"
            )
    for line, cells in file.sample[: FEW * 4]:
        words = (cell for cell in cells if not is_number(cell) or line == reading.rows.header_line)
        if sum(bool(_WITH_YEAR.search(word)) or word.lower() in MONTHS for word in words) >= FEW - 1:
            raise FileError(
                f"{file.label}: times seem to run across line {line}, and cannot be read. "
                f"Give --header-line {line} and their {_FORMAT}, or {_UNTIMED}"
            )


def _check_parts(reading: FileReading) -> None:
    """One series must not become a series for each month of the year, or for each period of the day."""
    columns, file = reading.columns, reading.file
    if not columns.time or file.hints.series_column or file.hints.value_column:
        return
    for place in reading.found_names:
        cells = columns.cells[place]
        is_part = names_months(cells) or set(cells) == _ROMAN or _PART_OF_YEAR.fullmatch(columns.keys[place])
        if is_part and reading.sample.usual_gap() > 360 * _DAY:
            others = _flags("--series-column", columns, [i for i in columns.series if i != place])
            raise FileError(
                f"{file.label}: {columns.listed([place])} seems to hold parts of a year, such as "
                f"{cells[0][:40]!r}, that cannot be joined to {columns.listed(columns.time)}. If each row is "
                f"the next step, give --time-column 0 {others or '--series-column 0'} "
                f"{_flags('--value-column', columns, columns.values[:1])}. For a series from each part, "
                f"give {_flags('--series-column', columns, columns.series)}"
            )
    if columns.has_header or file.hints.header_line == 0:
        return
    after = [place for place in columns.values if place > max(columns.time)]
    count = sum(place == after[0] + i for i, place in enumerate(after))  # Those side by side.
    if count in SLOTS_A_DAY and reading.sample.usual_gap() == _DAY:
        raise FileError(
            f"{file.label}: each day has {count} values, and no header says what they are. If they are "
            "parts of the day, add a header with their times, as in 00:30. For a series from each column, "
            "give --header-line 0"
        )


def _check_beside(reading: FileReading) -> None:
    """A blank column and then other dates start a second table, whose values have their own times."""
    columns = reading.columns
    if not columns.time or reading.file.hints.value_column:
        return
    for place in columns.spare():
        apart = place > columns.time[0] + 1 and not (columns.cells[place - 1] or columns.keys[place - 1])
        others = columns.kinds[place] == "date" and columns.cells[place] != columns.cells[columns.time[0]]
        if apart and others and (own := [i for i in columns.values if i > place]):
            raise FileError(
                f"{reading.file.label}: a second table seems to start at {columns.listed([place])}. Choose "
                f"one, as in {_flags('--time-column', columns, [place])} "
                + _flags("--value-column", columns, own[:1])
            )


def _check_cells(reading: FileReading) -> None:
    columns, trial = reading.columns, reading.trial
    if columns.plain and not reading.whole:
        return
    values, numbers = trial.counts[:, VALUES], trial.counts[:, NUMBERS]
    # Among several series, one of words, such as a switch that is on or off, is only rejected.
    counted = values[numbers > 0].sum() if numbers.any() else values.sum()
    for bad, count, total, what, advice in (
        (
            trial.bad_times,
            trial.bad_times.count,
            values.sum(),
            f"times in {columns.listed(columns.time)} cannot be read",
            f"Give their {_FORMAT}, or name another column with --time-column",
        ),
        (
            trial.bad_values,
            counted - numbers.sum(),
            counted,
            f"values in {columns.listed(columns.values)} are not numbers",
            "Write them as in 41.5, or leave them empty if they are missing",
        ),
        (
            trial.unplaced,
            0 if columns.plain else trial.unplaced.count,
            values.sum(),
            f"values have a blank in {columns.listed(columns.time + columns.series)}",
            "Fill those in, or name other columns with --time-column and --series-column",
        ),
    ):
        if count >= max(MOST * total + 1 if columns.plain else MUCH * total, FEW):
            raise FileError(
                f"{reading.file.label}: {count:,} of the {total:,} {what}, such as {bad.text[:40]!r} "
                f"on line {bad.line}. {advice}"
            )


def _check_events(reading: FileReading) -> None:
    """Orders' numbers and payees can tell rows apart, but do not make series of them."""
    columns, found = reading.columns, reading.found_names
    if not (columns.time and reading.whole) or reading.survey.rows < FEW:
        return
    if reading.event_ids:
        cause = f"nearly every name in {columns.listed(reading.event_ids)} has just one time"
    elif found and reading.sample.scatters(found):
        cause = f"times repeat, and come unevenly for each name in {columns.listed(found)}"
    else:
        return
    flags = _sum_flags(reading) + " --series-column 0" * (len(found) == len(columns.series) > 0)
    raise FileError(
        f"{reading.file.label}: the rows seem to be events, since {cause}. Add them up with {flags}, "
        "or name the series with --series-column"
    )


def _sum_flags(reading: FileReading) -> str:
    columns, gap = reading.columns, reading.sample.usual_gap()
    step = next((step for step in _STEPS if Step.parse(step).microseconds >= 0.9 * gap), "1y")
    if len(columns.values) < 2:
        return f"--sum {step}"
    amounts = [place for place in columns.values if known_names.AMOUNT.match(columns.keys[place])]
    return f"--sum {step} {_flags('--value-column', columns, (amounts or columns.values)[:1])}"


def _check_repeats(reading: FileReading) -> None:
    if not (reading.columns.time and reading.may_repeat):
        return
    columns, sample, whole = reading.columns, reading.sample, reading.whole
    lost = sample.repeats(columns.series, events=whole)
    words = [i for i in sample.labels if i not in columns.series]
    # Events may repeat a time, but one series must not be made of several.
    unclear = len(words) > 1 and lost.share >= 1 / 3 and not columns.series
    unclear = unclear and not (reading.file.hints.series_column or reading.event_ids)
    if not unclear and not (whole and lost.share >= MANY_REPEATS and lost.rows >= FEW):
        return
    (later, first), label = lost.lines, reading.file.label
    if reading.rows.grid and reading.rows.grid.joined:
        raise FileError(
            f"{label}: each row is a series, but some have the same name, as on lines {first} and {later}. "
            f"{lost.share:.0%} of the values would be dropped. Give each row a name of its own"
        )
    message = f"{label}: times repeat, as on lines {first} and {later}, "
    message += f"so {lost.share:.0%} of the rows would be dropped."
    words = [i for i in words if not whole or len(set(columns.cells[i])) <= max(columns.sampled / 2, FEW)]
    if words and (not whole or sample.repeats(columns.series + words).share < MANY_REPEATS):
        message += f" Say which of {columns.listed(words)} names the series with --series-column, "
        message += "once for each." if whole else "once for each, or give --series-column 0."
    elif len(columns.values) > 1 and not reading.file.hints.series_column:
        message += " If a column of numbers names the series, give it with --series-column."
    if line := reading.rows.header_again:
        message += f" Line {line} may start another table: --header-line {line} reads only that one."
    if whole:
        flags = _sum_flags(reading) + " --series-column 0" * unclear
        message += f" If the rows are events, add them up with {flags}, or another step."
    raise FileError(message)


def _check_lengths(reading: FileReading) -> None:
    columns, values = reading.columns, reading.trial.counts[:, VALUES]
    single = int((values == 1).sum())
    if not reading.whole or columns.headed(["series"], columns.series):
        return
    if single >= FEW and reading.trial.is_mostly_single:
        some = "each" if single == len(values) else f"each of {single:,}"
        named = f" Is it right that {columns.listed(columns.series)} names them?" * bool(columns.series)
        raise FileError(
            f"{reading.file.label}: {some} of its {len(values):,} series has a single value, which is "
            f"too few to forecast.{named} --series-column and --value-column choose other columns"
        )

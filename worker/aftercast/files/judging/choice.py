"""Choosing among the readings that a file could have, by what each yields.

A candidate says where the table is, which columns hold its times, and whether blank cells repeat the one
above. Each is carried through on the file's first rows, and scored from 0 to 1:

    score = size × kept × times × length × (1/2 if a part of the time became a value or a name)

The candidates come in the order of how much the headings speak for them, and the first that is close to the
best score wins. One that would displace the first is tried beside it on the whole file.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aftercast.files import FileError
from aftercast.files.data_rows import Candidate, DataRows
from aftercast.files.formats.cells import CellBlock, Format, Row, in_blocks
from aftercast.files.judging import soundness
from aftercast.files.judging.reading import FileReading, OpenFile
from aftercast.files.judging.trial import SOUND, VALUES
from aftercast.files.layout.grids import find_grid
from aftercast.files.layout.header_row import Header, find_headers, headings
from aftercast.files.spelling.known_names import key

#: A score is close to the best if it is at least this share of it.
CLOSE = 0.8
#: The factor `times`: without any, and with wholly irregular ones. Regular ones have 1.
_UNTIMED, _IRREGULAR = 0.5, 0.7
#: A table of this many rows has half the factor `size`, and series this long have the full `length`.
_SMALL_TABLE, _USEFUL_LENGTH = 5, 3
#: The most tables that are tried.
_MOST_TABLES = 6
#: A refusal shows this many rows, and this much of each.
_SHOWN_ROWS, _SHOWN_WIDTH = 5, 100


class _Scored(NamedTuple):
    candidate: Candidate
    score: float


def choose_reading(file: OpenFile) -> FileReading:
    """Raises `FileError`, with the table's first rows, unless one reading is clearly right and sound."""
    candidates = list(_candidates(file))
    chosen, rivals = candidates[0], list[Candidate]()
    try:
        if len(candidates) > 1:
            chosen, rivals = _best(file, candidates)
        reading = FileReading(file, chosen)
        soundness.check(reading, rivals)
    except FileError as error:
        guessed = " and ".join(str(place + 1) for place in chosen.time or ())
        doubt = f"\nThe times were taken from column {guessed}. --time-column names another, or 0 for none."
        raise FileError(f"{error}{doubt * bool(guessed)}\n{_first_rows(file, chosen.header)}") from None
    return reading


def _candidates(file: OpenFile) -> Iterator[Candidate]:
    for table in _tables(file):
        yield table
        with suppress(FileError):
            columns = DataRows(file.rows, file.sample, file.hints, file.label, table).columns
            if columns.plain and table.header.names and columns.time:
                continue
            guesses = [] if table.grid or file.hints.time_column else columns.other_times()
            timed = [table._replace(time=guess.places, sure=guess.sure) for guess in guesses]
            yield from timed
            if not table.grid and not file.rows.headed and (blanks := columns.grouping()):
                yield from (one._replace(filled=blanks) for one in (table, *timed))


def _tables(file: OpenFile) -> list[Candidate]:
    sample, hints, spaced = file.sample, file.hints, file.rows.separator == " "
    named = {key(name) for name in (*hints.time_column, *hints.value_column, *hints.series_column)}
    if hints.header_line is not None and file.rows.headed:
        raise FileError(f"{file.label} names its columns itself, so --header-line does not apply")
    if hints.header_line == 0:
        return [Candidate(find_headers(sample, set(), spaced, headed=False)[0])]
    if hints.header_line and sample[0][0] != hints.header_line:
        raise FileError(f"{file.label}: --header-line {hints.header_line} names a blank line")
    try:
        if not named and (found := find_grid(sample, hints)):
            return [Candidate(*found)]
    except FileError as error:
        raise FileError(f"{file.label}: {error}") from None
    if file.rows.headed:
        return [Candidate(Header(sample[0][1], 0, 1))]
    if hints.header_line:
        return [Candidate(Header(headings(sample, 0, spaced), sample[0][0], 1))]
    headers = find_headers(sample, named, spaced)
    wanted = {name for name in named if not name.isdecimal()}
    headers = [one for one in headers if wanted <= set(map(key, one.names or ()))] or headers
    largest = sorted(headers, key=lambda one: one.skip - (one.end or 0))[:_MOST_TABLES]
    return [Candidate(header) for header in headers if header in largest]


def _best(file: OpenFile, candidates: list[Candidate]) -> tuple[Candidate, list[Candidate]]:
    """The winner, and any other times that it cannot be told from or has parts of among its series."""
    scored = [_Scored(one, _score(_cut(file, one.header), one, candidates)) for one in candidates]
    winner, *others = _close(scored)
    first = next(one for one in candidates if one.header == winner.header)
    doubtful = [one for one in others if one.header == winner.header and not one.sure]
    if winner is not first or doubtful:
        finalists = [first, *(one for one in candidates if one in (winner, *doubtful) and one is not first)]
        winner, *others = _close([_Scored(one, _score(file, one, candidates)) for one in finalists])
    rivals = [one for one in candidates if one.header == winner.header and one.time and one is not winner]
    return winner, [one for one in rivals if one.sure or one in others]


def _close(scored: list[_Scored]) -> list[Candidate]:
    best = max(one.score for one in scored)
    return [one.candidate for one in scored if one.score >= CLOSE * best]


def _score(file: OpenFile, candidate: Candidate, candidates: list[Candidate]) -> float:
    try:
        reading = FileReading(file, candidate, tentative=True)
    except FileError:
        # Its fault must be told, unless something better is on offer than a smaller table without times.
        return _size(len(file.sample[candidate.header.skip : candidate.header.end])) * _UNTIMED**2
    columns, trial = reading.columns, reading.trial
    if not (sound := trial.counts[:, SOUND]).any() or (candidate.time and reading.survey.dates.only_count):
        return 0.0
    sample, values = reading.sample, trial.counts[:, VALUES].sum()
    kept = (sound.sum() - trial.unplaced.count) / values
    kept *= (1 + sample.distinct_share()) / 2 if reading.whole else 1  # `--sum` can keep a repeated time.
    times = _IRREGULAR + (1 - _IRREGULAR) * sample.regularity() if columns.time else _UNTIMED
    length = min(float(np.median(sound[sound > 0])) / _USEFUL_LENGTH, 1)
    others = [one.time for one in candidates if one.header == candidate.header and one.time and one.sure]
    mistaken = any(soundness.mistaken_parts(columns, time) for time in others)
    return float(_size(reading.survey.rows) * kept * times * length / (1 + mistaken))


def _size(rows: int) -> float:
    return rows / (rows + _SMALL_TABLE)


class _Rows:
    """Some rows of a file, as a file of their own."""

    def __init__(self, whole: Format, rows: list[Row]) -> None:
        self.found, self.separator, self.headed = whole.found, whole.separator, whole.headed
        self.stated, self._rows = whole.stated, rows

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        return in_blocks(self._rows, width, after)


def _cut(file: OpenFile, header: Header) -> OpenFile:
    """The file's first rows, to the end of this table."""
    return replace(file, rows=_Rows(file.rows, file.sample[: header.end]), progress=lambda _: None)


def _first_rows(file: OpenFile, header: Header) -> str:
    start = next((i for i, (line, _) in enumerate(file.sample) if line >= header.line), 0)
    start = max(start - (header.names is None), 0)
    shown = ["The first rows, as they were split:"]
    for line, cells in file.sample[start : start + _SHOWN_ROWS]:
        text = " | ".join(cell[:_SHOWN_WIDTH] for cell in cells[:_SHOWN_WIDTH])
        text = "".join(c if c.isprintable() else "?" for c in text[:_SHOWN_WIDTH]) + " ..." * (
            len(text) > _SHOWN_WIDTH
        )
        shown.append(f"{line or '':>5}  {text}")
    return "\n".join(shown)

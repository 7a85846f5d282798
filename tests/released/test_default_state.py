"""State that a release stored with its default settings opens whole. record_state.py wrote the files.

`hourly` (with gaps) and `untimed` have a snapshot and later rows in the journal. `monthly` and `young`, which
does not know its step, have only a snapshot. `journal_only` has none.
"""

import json
from statistics import fmean

import pytest

from tests.released.continuing import continue_from
from tests.released.support import RELEASES

CLOCK = ("series", "n", "ts", "value", "target_ts")
ERRORS = ("mae", "rmse", "mase")
#: The series that have learned a pattern, which one that starts afresh does not know.
MATURE = ("hourly", "monthly", "untimed", "journal_only")


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def recorded(release):
    return json.loads((release / "next.json").read_text())


@pytest.fixture(scope="module", params=["keys", "export"])
def present(request, release, recorded, tmp_path_factory):
    return continue_from(release, request.param, recorded["input"], tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="module")
def afresh(release, recorded, tmp_path_factory):
    return continue_from(release, None, recorded["input"], tmp_path_factory.mktemp("afresh"))


def pick(entry, fields):
    return {field: entry[field] for field in fields}


def mean_error(series, output):
    """A series that starts afresh has no forecast for its first value, and so no error."""
    entries = (entry for entry in output if entry["series"] == series and entry["n"] != "1")
    return fmean(abs(float(entry["error"])) for entry in entries)


def test_every_series_goes_on_from_what_it_had_learned(recorded, present, afresh):
    """This holds for ever, whatever becomes of the default bank, rule and interval."""
    assert (present.damaged, present.rejected, present.lost) == ([], [], 0)
    assert present.opened.keys() == present.latest.keys() == recorded["opened"].keys()
    facts = (*CLOCK, "step", "season")
    for series, stored in recorded["opened"].items():
        found = {"season": 5} if series == "untimed" else {}  # Its period, which no release had looked for.
        assert pick(present.opened[series], facts) == pick(stored | found, facts)
        assert pick(present.continued[series], facts) == pick(recorded["continued"][series] | found, facts)
        latest = present.latest[series]
        assert (latest.n, latest.forecast) == (stored["n"], stored["forecast"])
    assert [pick(e, CLOCK) for e in present.output] == [pick(e, CLOCK) for e in recorded["output"]]

    for series in MATURE:
        error = mean_error(series, present.output)
        assert error < 1.03 * mean_error(series, recorded["output"]), series
        assert error < 0.5 * mean_error(series, afresh.output), series

    # Recent errors in a snapshot are kept as they are. Rows in the journal are scored by today's bank.
    kept = (*ERRORS, "coverage")
    assert pick(present.opened["monthly"], kept) == pytest.approx(pick(recorded["opened"]["monthly"], kept))
    for series in ("hourly", "monthly", "untimed"):
        expected = pick(recorded["continued"][series], ERRORS)
        assert pick(present.continued[series], ERRORS) == pytest.approx(expected, rel=0.2), series

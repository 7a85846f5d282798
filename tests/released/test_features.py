"""All that a release can store opens whole, and goes on. record_features.py wrote the archives.

Expected values are what the release itself went on to publish. Series that list their models are held to its
digits, and those with the default bank only to its errors.
"""

import json
import pickle
import tarfile
from math import isnan
from statistics import fmean

import pytest

from aftercast import Client, Forecast, Forecaster, RejectedError
from tests.released.continuing import continue_from, history_of, update
from tests.released.support import RELEASES, write_keys

#: The first release has none of these features.
ARCHIVES = [folder / "features.tar.xz" for folder in RELEASES[1:]]
CLOCK = ("series", "n", "ts", "value", "target_ts")
DIGITS = ("forecast", "lower", "upper", "error", "mae", "rmse", "mase")


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.parent.name)
def folder(request, tmp_path_factory):
    unpacked = tmp_path_factory.mktemp("features")
    with tarfile.open(request.param) as archive:
        for member in archive:
            (unpacked / member.name).write_bytes(archive.extractfile(member).read())
    return unpacked


@pytest.fixture(scope="module")
def recorded(folder):
    return json.loads((folder / "next.json").read_text())


@pytest.fixture(scope="module", params=["keys", "export"])
def present(request, folder, recorded, tmp_path_factory):
    settings, directory = (folder / "settings.toml").read_text(), tmp_path_factory.mktemp("worker")
    return continue_from(folder, request.param, recorded["input"], directory, settings)


def pick(record, fields):
    return {field: record[field] for field in fields}


def of(series, entries):
    return [entry for entry in entries if entry["series"] == series]


def numbers(forecast):
    return [getattr(forecast, field) for field in DIGITS] + [
        number for step in forecast.path for number in (step.forecast, step.lower, step.upper)
    ]


def assert_goes_on(recorded, output, rejected):
    """`output` is a list of `Forecast`."""
    why = ("series", "reason")
    assert [pick(one, why) for one in rejected] == [pick(one, why) for one in recorded["rejected"]]
    released = list(map(Forecast.model_validate, recorded["output"]))
    for series in recorded["opened"]:
        now, then = ([one for one in each if one.series == series] for each in (output, released))
        assert [pick(vars(one), CLOCK) for one in now] == [pick(vars(one), CLOCK) for one in then], series
        pairs = list(zip(now, then, strict=True))
        # A detector that has started again gives no score at first.
        assert not any(isnan(a.anomaly_score) > isnan(b.anomaly_score) for a, b in pairs), series
        if not series.startswith("default."):
            rel = 1e-3 if series == "fitting" else 1e-7  # An optimiser's last digits differ between systems.
            for a, b in pairs:
                assert numbers(a) == pytest.approx(numbers(b), rel=rel, abs=1e-7), (series, a.n)
            continue
        # The noise has a spread of 1. A lost holiday, month's end or run of wild values costs 30 or more.
        assert all(abs(a.error) < 1.1 * abs(b.error) + 5 for a, b in pairs), series
        assert fmean(abs(one.error) for one in now) < 1.15 * fmean(abs(one.error) for one in then), series
        assert now[-1].mae == pytest.approx(then[-1].mae, rel=0.2), series


def test_a_worker_opens_every_series_as_it_was_left(recorded, present):
    assert (present.damaged, present.lost) == ([], 0)
    assert present.opened.keys() == present.latest.keys() == recorded["opened"].keys()
    facts = (*CLOCK, "step", "season", "over_tolerance", "episodes", "episode")
    for series, stored in recorded["opened"].items():
        assert pick(present.opened[series], facts) == pick(stored, facts)
        assert present.values[series] == recorded["values"][series], series


def test_a_worker_goes_on_as_the_release_did(recorded, present):
    assert_goes_on(recorded, list(map(Forecast.model_validate, present.output)), present.rejected)
    assert present.errors["listed"] == pytest.approx(recorded["errors"]["listed"], rel=1e-7)
    # Coverage counts only values whose pending forecast was kept.
    for series, view in recorded["continued"].items():
        if not series.startswith("default."):
            assert present.continued[series]["coverage"] == pytest.approx(view["coverage"]), series


@pytest.mark.parametrize("series", ["episode", "limit"])
def test_what_was_announced_ends_once_and_does_not_start_again(recorded, present, series):
    """The observation at which it ends may change."""
    facts = ("state", "kind", "cause", "started")
    (end,) = of(series, recorded["alerts"])
    assert end["state"] == "end"
    assert [pick(alert, facts) for alert in of(series, present.alerts)] == [pick(end, facts)]


def test_a_limits_warning_is_kept(present):
    assert present.opened["limit"]["limit"]["warned"]
    assert not present.continued["limit"]["limit"]["warned"]


def test_a_series_over_its_tolerance_says_only_when_it_is_back(recorded, present):
    alerts = [(alert["state"], alert["n"]) for alert in of("tolerance", present.alerts)]
    assert alerts == [("ok", alert["n"]) for alert in of("tolerance", recorded["alerts"])] != []


def test_a_kept_outlook_stays_until_its_refresh_is_due(recorded, present):
    assert present.outlooks == recorded["outlooks"]
    now, then = (json.loads(outlooks["kept"]) for outlooks in (present.refreshed, recorded["refreshed"]))
    assert then["origin"] != json.loads(recorded["outlooks"]["kept"])["origin"]
    assert pick(now, ("origin", "ts")) == pick(then, ("origin", "ts"))
    assert now["forecast"] == pytest.approx(then["forecast"])


def test_a_client_goes_by_the_stored_profiles(folder, recorded, redis_url, db):
    write_keys(db, folder)
    with Client(redis_url) as client:
        outlook = client.outlook("horizon", 1)
    assert (outlook.level, outlook.forecast) == (
        0.8,
        pytest.approx([recorded["opened"]["horizon"]["forecast"]]),
    )


@pytest.mark.parametrize("name", ["saved.state", "export.state", "forecaster.pickle"])
def test_a_forecaster_goes_on_as_the_release_did(folder, recorded, name):
    if name.endswith(".state"):
        forecaster = Forecaster.load(folder / name)
    else:
        forecaster = pickle.loads((folder / name).read_bytes())
        assert forecaster.note == "the caller's own attribute"
        with pytest.raises(RejectedError, match="too_large"):  # By the `[entries]` of its settings.
            forecaster.update("new", "1." + "0" * 3000)
    for series, history in recorded["history"].items():
        assert history_of(forecaster, series) == pytest.approx(history), series
    result = update(forecaster, recorded["input"])
    assert_goes_on(recorded, result.output, result.rejected)

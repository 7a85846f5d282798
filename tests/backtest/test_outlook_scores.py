"""The outlook's scores, against pandas on outlooks that are kept from an engine fed one value at a time."""

import numpy as np
import orjson
import pandas as pd
import pytest
from scipy.stats import gmean

from aftercast.backtest import file_run
from aftercast.backtest.origins import Origins, origins_of
from aftercast.backtest.outlook_scores import OutlookScores
from aftercast.backtest.run import Backtest
from aftercast.files.table import Table
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from aftercast.settings import Settings
from tests.driving import make_batch, make_engine, seasonal_series

START, DAY, AHEAD = 1_600_041_600, 86_400, 10
LEVELS = tuple(k / 10 for k in range(1, 10))
#: Daily values, by day. The second series has gaps.
SERIES = {
    "whole": pd.Series(seasonal_series(150, 7)),
    "gappy": pd.Series(seasonal_series(120, 7, seed=1)).drop([70, 71, 77, *range(90, 103)]),
}


def backtest(tmp_path, series, seconds=DAY, **profile):
    lines = sorted((t, name, y) for name, values in series.items() for t, y in values.items())
    text = "".join(f"{name},{START + t * seconds},{y!r}\n" for t, name, y in lines)
    (tmp_path / "in.csv").write_text("series,ts,value\n" + text)
    table = Table(tmp_path / "in.csv")
    scores = OutlookScores(lambda _: Request(AHEAD))
    run = Backtest(Settings(profile=[profile]), Origins(table.sizes), scores, medians=False)
    run.run(table.parsed(run.parser))
    return run.report()["outlook"]


def kept_errors(y):
    engine, found = make_engine(), []
    for count, (day, value) in enumerate(y.items(), 1):
        engine.process(make_batch([value], ts=[START + day * DAY]))
        if count not in origins_of(len(y)):
            continue
        outlook, past = compute_outlook(engine.copy_of("s"), Request(AHEAD, LEVELS)), y.loc[:day]
        for h, target in enumerate(range(day + 1, day + AHEAD + 1)):
            if (actual := y.get(target)) is None:
                continue
            quantiles = [(p, outlook.quantiles[p][h]) for p in LEVELS]
            found.append(
                {
                    "step": h + 1,
                    "error": abs(actual - outlook.forecast[h]),
                    "naive": abs(actual - value),
                    "seasonal": abs(actual - past[past.index % 7 == target % 7].iloc[-1]),
                    "loss": 2 * np.mean([((actual < q) - p) * (q - actual) for p, q in quantiles]),
                    "inside": outlook.lower[h] <= actual <= outlook.upper[h],
                }
            )
    return pd.DataFrame(found)


def expected(frames, first, last):
    parts = [frame[frame.step.between(first, last)] for frame in frames]
    pooled = pd.concat(parts)
    return {
        "first": first,
        "last": last,
        "n": len(pooled),
        "mae": pooled.error.mean(),
        "quantile_loss": pooled.loss.mean(),
        "coverage": pooled.inside.mean(),
        "vs_naive": gmean([part.error.sum() / part.naive.sum() for part in parts]),
        "vs_seasonal_naive": gmean([part.error.sum() / part.seasonal.sum() for part in parts]),
        "quantiles_vs_seasonal_naive": gmean([part.loss.sum() / part.seasonal.sum() for part in parts]),
    }


def test_each_range_of_steps_is_scored_for_each_series_and_for_all(tmp_path):
    report, kept = backtest(tmp_path, SERIES), {name: kept_errors(y) for name, y in SERIES.items()}
    assert [(s["series"], s["origins"]) for s in report["series"]] == [("gappy", 24), ("whole", 24)]
    cases = [(s, [kept[s["series"]]]) for s in report["series"]] + [(report["overall"], kept.values())]
    for found, frames in cases:
        ranges = ((1, 1), (2, 3), (4, 7), (8, 10))
        assert found["distances"] == [pytest.approx(expected(frames, *steps)) for steps in ranges]


@pytest.mark.parametrize("how", [{}, {"seconds": 25_000, "step": "1d", "bucket": "sum"}])
def test_neither_batch_size_nor_other_series_change_a_digit(tmp_path, monkeypatch, how):
    together = backtest(tmp_path, SERIES, **how)["series"][0]
    monkeypatch.setattr(file_run, "_SMALLEST", 1)
    monkeypatch.setattr(file_run, "_LARGEST", 1)
    (alone,) = backtest(tmp_path, {"gappy": SERIES["gappy"]}, **how)["series"]
    assert len(alone["distances"]) == 4
    assert orjson.dumps(alone) == orjson.dumps(together)


def test_a_constant_series_has_no_ratios_and_is_left_out_of_their_mean(tmp_path):
    report = backtest(tmp_path, {"flat": pd.Series([5.0] * 40), "whole": SERIES["whole"]})
    flat, whole = (series["distances"][0]["vs_naive"] for series in report["series"])
    assert np.isnan(flat)
    assert report["overall"]["distances"][0]["vs_naive"] == whole


def test_origins_are_few_lie_in_the_second_half_and_do_not_keep_to_one_phase():
    assert origins_of(15) == []
    for size in (*range(16, 400), 10**9):
        origins = origins_of(size)
        assert size // 2 == origins[0] <= origins[-1] < size
        assert len(origins) == 24 if size >= 75 else len(origins) <= 24
    # Here even spacing would be exactly a day of hours.
    assert len({origin % 24 for origin in origins_of(2 * 24 * 24)}) > 16

"""A backtest's scores as plain dicts and lists, described in docs/evaluation.md. NaN is an unknown number."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aftercast.backtest.scores import DistanceScores, Scores
from aftercast.compiled.arrays import Floats
from aftercast.evaluation import significance, tally
from aftercast.evaluation.measures import divide, error_measures, interval_measures, ratios

Record = dict[str, Any]

#: The p-value below which a series is counted as failing a test.
SIGNIFICANT = 0.05
#: In a geometric mean, one series' ratio counts for at most this factor either way.
WIDEST_RATIO = 1000.0
_ROLES = ("published", "shadow", "model")
_TESTS = {"diebold_mariano": significance.diebold_mariano, "giacomini_white": significance.giacomini_white}


def summarise(scores: Scores, listed: int | None = None) -> Record:
    """The scores of all series together, and of the first `listed` singly."""
    series: list[Record] = [
        {"series": name, "observations": scores.observations[i], "level": scores.levels[i], "horizons": []}
        for name, i in islice(scores.series.items(), listed)
    ]
    overall: Record = {"series": len(scores), "observations": sum(scores.observations), "horizons": []}
    for number, record in enumerate(series):
        record["unexpected"] = _unexpected([scores.unexpected.get(number, (0, 0.0))])
    overall["unexpected"] = _unexpected([scores.unexpected[number] for number in sorted(scores.unexpected)])
    with np.errstate(all="ignore"):
        for sums in scores.distances if scores else ():
            sheet = _Sheet(scores, sums)
            overall["horizons"].append(sheet.overall())
            for record, horizon in zip(series, sheet.singly(len(series)), strict=True):
                record["horizons"].append(horizon)
    return {"overall": overall, "series": series}


def _unexpected(sums: list[tuple[int, float]]) -> Record:
    count = sum(count for count, _ in sums)
    return {"n": count, "mae": sum(errors for _, errors in sums) / count if count else np.nan}


class _Sheet:
    """One horizon's measures and tests, as columns with a cell for each tally or for each series."""

    def __init__(self, scores: Scores, sums: DistanceScores) -> None:
        self._sums, self._names = sums, list(scores.methods)
        self._series, self._methods = np.array(scores.series_of), np.array(scores.method_of)
        self._tallies, self._checks = sums.tallies[: len(self._methods)], sums.checks[: len(scores)]
        self._ratios = ratios(self._tallies)
        self._tests = {
            name: {loss: test(self._tallies, sums.ahead, loss) for loss in tally.LOSSES}
            for name, test in _TESTS.items()
        }
        # Errors further ahead overlap, so these tests, which assume independence, would reject by design.
        independent = self._checks if sums.ahead == 1 else np.zeros_like(self._checks)
        self._residuals = {
            "pit_uniformity": significance.pit_uniformity(independent),
            "ljung_box": significance.ljung_box(independent),
        }
        self._durbin_watson = significance.durbin_watson(independent)

    def singly(self, count: int) -> list[Record]:
        tests = {name: test._asdict() for name, test in self._residuals.items()}
        columns = {**interval_measures(self._checks), **tests, "durbin_watson": self._durbin_watson}
        records = [
            {"horizon": self._sums.ahead, **checks, "scores": []}
            for checks in _records(columns, np.arange(count))
        ]
        columns = {
            **error_measures(self._tallies),
            "awake": divide(self._tallies[:, tally.COUNT], self._checks[self._series, tally.ERRORS]),
            **self._medians(np.arange(len(self._methods)), len(self._methods)),
            **self._ratios,
        }
        for name, by_loss in self._tests.items():
            columns[name] = {loss: test._asdict() for loss, test in by_loss.items()}
        chosen = np.flatnonzero(self._series < count)
        for i, score in zip(chosen, _records(columns, chosen), strict=True):
            records[self._series[i]]["scores"].append(self._names[self._methods[i]]._asdict() | score)
        for record in records:
            record["scores"].sort(key=lambda score: _ROLES.index(score["role"]))
        return records

    def overall(self) -> Record:
        pooled = np.column_stack([self._total(column) for column in self._tallies.T[: tally.COMPARISONS]])
        scored, mase = self._tallies[:, tally.COUNT] > 0, self._ratios["mase"]
        columns: Record = {
            "series": self._count(scored),
            **error_measures(pooled),
            "awake": divide(pooled[:, tally.COUNT], self._total(self._checks[self._series, tally.ERRORS])),
            **self._medians(self._methods, len(self._names)),
            "mase": self._mean(mase),
            "mase_skipped": self._count(scored & np.isnan(mase)),
        }
        for name in ("relative_mae", "relative_rmse"):
            logs = np.log(np.clip(self._ratios[name], 1 / WIDEST_RATIO, WIDEST_RATIO))
            columns[name] = np.exp(self._mean(logs))
        columns["relative_skipped"] = self._count(scored & np.isnan(self._ratios["relative_mae"]))
        for name, by_loss in self._tests.items():
            columns[name] = {loss: self._verdicts(test, loss) for loss, test in by_loss.items()}
        records = _records(columns, np.arange(len(self._names)))
        scores = [method._asdict() | record for method, record in zip(self._names, records, strict=True)]
        (checks,) = _records(interval_measures(self._checks.sum(axis=0, keepdims=True)), np.arange(1))
        for name, (_, p) in self._residuals.items():
            checks[name] = {"tested": int(np.isfinite(p).sum()), "failed": int((p < SIGNIFICANT).sum())}
        published = np.array([method.role == "published" for method in self._names])[self._methods]
        return {
            "horizon": self._sums.ahead,
            "published": self._pool(published),
            **checks,
            "median_ape_share": self._sums.medians.share if self._sums.medians else np.nan,
            "scores": sorted(scores, key=lambda score: _ROLES.index(score["role"])),
        }

    def _pool(self, chosen: NDArray[np.bool_]) -> Record:
        """The published forecasts together, even where profiles publish different rules."""
        mase = self._ratios["mase"][chosen]
        known = mase[np.isfinite(mase)]
        (record,) = _records(error_measures(self._tallies[chosen].sum(axis=0, keepdims=True)), np.arange(1))
        return record | {"mase": float(known.mean()) if len(known) else np.nan}

    def _verdicts(self, test: significance.Outcome, loss: str) -> Record:
        first = tally.COMPARISONS + tally.LOSSES.index(loss) * tally.comparison_cells(self._sums.ahead)
        differs, excess = test.p_value < SIGNIFICANT, self._tallies[:, first + tally.D]
        return {
            "tested": self._count(np.isfinite(test.p_value)),
            "better": self._count(differs & (excess < 0)),
            "worse": self._count(differs & (excess > 0)),
        }

    def _medians(self, labels: NDArray[np.intp], count: int) -> Record:
        medians = self._sums.medians
        return {"median_ape": medians.by(labels, count) if medians else np.full(count, np.nan)}

    def _total(self, column: Floats) -> Floats:
        return np.bincount(self._methods, column, len(self._names)).astype(float)

    def _count(self, chosen: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.bincount(self._methods[chosen], minlength=len(self._names))

    def _mean(self, column: Floats) -> Floats:
        known = np.isfinite(column)
        return divide(self._total(np.where(known, column, 0)), self._count(known).astype(float))


def _records(columns: Mapping[str, Any], rows: NDArray[np.intp]) -> list[Record]:
    """The chosen rows of nested columns, as nested records."""
    cells = [_records(c, rows) if isinstance(c, dict) else c[rows].tolist() for c in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]

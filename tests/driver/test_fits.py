"""The fit schedule, with a model whose fit is the mean of its window."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.models import asleep
from aftercast.models.base import Fit, FitSchedule, Model, Node
from tests.driving import feed, make_batch, make_engine

Y = np.arange(1.0, 31.0)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[0]:
        mean[0] = state[0]


def fit(gate, values, first_tick):
    if values[-1] == 666:
        raise ValueError("no fit")
    if values[-1] == 999 and not Path(gate).exists():
        Path(gate).touch()
        os._exit(1)
    while gate and values[-1] != 999 and not Path(gate).exists():
        time.sleep(0.01)
    return Fit(np.array([values.mean()]))


class WindowMean(Model):
    kind: str = "window_mean"
    delay: int = 0
    gate: str = ""

    def node(self, shape):
        schedule = FitSchedule(min_history=5, refit_every=10, refit_delay=self.delay, window=4)
        return Node(
            "mean", asleep.update, forecast, 1, fitted=1, fit=partial(fit, self.gate), schedule=schedule
        )


@pytest.mark.parametrize("delay", [0, 3])
def test_a_fit_takes_effect_at_a_fixed_count(delay):
    out = feed(make_engine(models=[WindowMean(delay=delay)]), Y)
    expected = np.repeat([np.nan, 3.5, 13.5, 23.5], [5 + delay, 10, 10, 5 - delay])
    assert_array_equal(out.each["mean"], expected)
    assert out.results.refitted == {"s"}


def test_a_running_fit_holds_nothing_up_until_it_is_due_and_survives_a_restart(tmp_path):
    model = WindowMean(delay=3, gate=str(tmp_path / "gate"))
    first, second = make_engine(models=[model]), make_engine(models=[model])
    assert feed(first, Y[:7]).n[-1] == 7
    second.restore("s", first.snapshot("s"))
    results = second.process(make_batch(Y[7:8]), waiting=Path(model.gate).touch)
    assert results.numbers[0, 4] == 3.5


def test_a_failed_fit_keeps_the_old_parameters_and_is_counted():
    engine = make_engine(models=[WindowMean()])
    assert feed(engine, [*Y[:14], 666, 16]).forecast[-1] == 3.5
    totals = engine.take_totals()
    assert (totals.fits, totals.failed_fits) == (2, 1)


def test_a_fit_whose_process_dies_is_run_again(tmp_path):
    engine = make_engine(models=[WindowMean(gate=str(tmp_path / "died"))])
    assert feed(engine, [1, 1, 1, 3, 999]).forecast[-1] == 251
    assert (tmp_path / "died").exists()


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("removed", [False, True])
def test_an_engine_goes_on_after_the_wait_for_a_fit_was_interrupted(tmp_path, removed):
    model = WindowMean(gate=str(tmp_path / "gate"))
    engine = make_engine(models=[model])
    with pytest.raises(KeyboardInterrupt):
        engine.process(make_batch(Y[:8]), waiting=interrupt)
    assert engine.describe("s").n == 5
    assert feed(engine, [1.0], series="other").n == 1
    if removed:
        engine.remove("s")
    Path(model.gate).touch()
    deadline, first = time.monotonic() + 60, 0 if removed else 5
    results = engine.process(make_batch(Y[first:]), lambda: time.monotonic() < deadline or interrupt())
    assert_array_equal(results.numbers, feed(make_engine(models=[model]), Y).results.numbers[first:])


def test_a_series_that_waits_for_a_fit_is_read_with_the_forecast_of_its_next_value(tmp_path):
    engine = make_engine(models=[{"kind": "naive"}, WindowMean(gate=str(tmp_path / "gate"))])
    seen = []

    def look():
        seen.append(engine.describe("s"))
        (tmp_path / "gate").touch()

    engine.process(make_batch(Y[:5]), waiting=look)
    assert (seen[0].n, seen[0].forecast) == (5, 5)

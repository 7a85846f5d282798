"""The features and the network as compiled code."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftercast.compiled.checked import checked_mode
from aftercast.outlook import context, network
from aftercast.outlook.training.examples import as_kept

DISTANCES = np.array([1.0, 2, 30, 10_080])


def history(length, season, long_season):
    """Made with no function whose rounding depends on the CPU."""
    rng = np.random.default_rng(length)
    values = rng.random(length).cumsum() + np.resize(5 * rng.random(season), length)
    values[1:-1][rng.random(length - 2) < 0.1] = np.nan
    return context.Context.of(*as_kept(values, season), season, long_season, season >= 48)


def digits():
    return network.predict(history(900, 24, 168).rows(np.arange(1.0, 100))).tobytes().hex()


@pytest.mark.parametrize(
    "shape",
    [
        (2, 1, 1),
        (3, 24, 168),
        (13, 12, 1),
        (14, 12, 1),
        (30, 4, 28),
        (500, 1, 1),
        (800, 7, 364),
        (900, 24, 168),
        (450, 52, 1),
    ],
)
def test_the_features_stay_within_their_cells_and_read_none_that_is_unwritten(shape, monkeypatch):
    past = history(*shape)
    compiled = past.rows(DISTANCES)
    monkeypatch.setattr(np, "empty", lambda size: np.full(size, np.nan))
    with checked_mode():
        checked = past.rows(DISTANCES)
    assert np.isfinite(checked).all()
    assert_allclose(checked, compiled, rtol=1e-9, atol=1e-9)


def test_the_vector_code_gives_what_plain_loops_give():
    rows = history(60, 12, 1).rows(DISTANCES)
    compiled = network.predict(rows)
    with checked_mode():
        assert_allclose(network.predict(rows), compiled, rtol=1e-12)


def test_a_cpu_without_vector_extensions_gives_the_same_digits():
    code = "from tests.outlook.test_network import digits; print(digits())"
    variables = os.environ | {"NUMBA_CPU_NAME": "generic"}
    root = Path(__file__).parents[2]
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=root, env=variables, text=True).strip()
        == digits()
    )


def test_the_weights_take_under_a_megabyte():
    assert len(network.WEIGHTS.read_bytes()) < 1_000_000

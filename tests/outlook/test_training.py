"""The training sees what the outlook sees, and is repeatable."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.outlook import network
from aftercast.outlook.features.rows import INPUTS
from aftercast.outlook.training import forward
from aftercast.outlook.training.examples import as_kept, examples
from tests.engine.parts.test_record import engine_after, series
from tests.outlook.test_network import DISTANCES, history


@pytest.mark.parametrize("season", [1, 7, 12, 24, 96])
@pytest.mark.parametrize("length", [300, 1003, 6001])
def test_a_simulated_history_is_what_the_engine_would_keep(season, length):
    y = series(length, [(100, 61), (length - 50, 9)])
    (simulated, exact), kept = (
        as_kept(y, season),
        engine_after(y, season).copy_of("s").record(older=True)[::2],
    )
    assert exact == kept[1]
    assert_allclose(simulated, kept[0], atol=1e-12)


def test_examples_are_finite_and_follow_from_their_seed():
    first, again, other = (examples((0, job), 2000) for job in (0, 0, 1))
    assert first.shape[0] == 2000
    assert np.isfinite(first).all()
    assert_array_equal(first, again)
    assert (first != other).any()


def test_the_trained_network_is_the_compiled_one():
    rows = history(900, 24, 168).rows(DISTANCES)
    layers = [matrix.astype(np.float64) for matrix in network.shipped_layers()]
    trained = forward.network(layers, rows[:, INPUTS:], np, lambda x: x**-0.5, lambda x: np.maximum(x, 0))
    assert_allclose(trained, network.predict(rows), rtol=1e-6, atol=1e-6)


def test_the_command_learns_and_writes_weights_of_the_networks_shape(tmp_path):
    pytest.importorskip("optax", reason="needs the `training` extra")
    flags = ["--examples", "3000", "--steps", "40", "--out", tmp_path / "weights.npz"]
    log = subprocess.check_output([sys.executable, "-m", "aftercast.outlook.training", *flags], text=True)
    losses = [float(line.rpartition(" ")[2]) for line in log.splitlines() if "loss" in line]
    assert losses[-1] < 0.95 * losses[0]
    with np.load(tmp_path / "weights.npz") as written:
        assert [m.shape for m in written.values()] == [m.shape for m in network.shipped_layers()]

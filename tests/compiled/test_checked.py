"""Checked mode and the checks on signatures, on small kernels with one mistake each."""

import os
import subprocess
import sys
import traceback
from math import log, sqrt

import numpy as np
import pytest

from aftercast.compiled.bounds import KernelError
from aftercast.compiled.checked import checked_mode
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at, run
from aftercast.compiled.spec import LENGTH, PARAMS, SCRATCH, STATE, UPDATE, block_of
from aftercast.models.base import Model, Node
from aftercast.models.simple import naive
from aftercast.rules.averages import mean as mean_rule
from aftercast.rules.base import RuleNode
from tests.driving import run as run_engine


@helper
def poke(cells: Cells, index: int) -> None:
    cells[index] = 1.0


@kernel
def faulty_update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    mistake, child = spec[PARAMS], at(spec, spec[LENGTH])
    if mistake == 0:
        poke(state, -1)
    elif mistake == 1:
        poke(cells_at(spec[SCRATCH]), 2)
    elif mistake == 2:
        poke(spec, 0)
    elif mistake == 3:
        run(child[UPDATE], (at(block_of(state, spec), child[STATE]), child, tick, 0))
    elif mistake == 4:
        state[y] = 1.0


@kernel
def faulty_forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    poke(state, 0)


class Faulty(Model):
    kind: str = "faulty"
    mistake: int

    def node(self, shape):
        child = Node("child", naive.update, naive.forecast, naive.CELLS)
        return Node("faulty", faulty_update, faulty_forecast, 2, (self.mistake,), (child,), scratch=2)


@pytest.mark.parametrize(
    ("mistake", "message"),
    list(
        enumerate(
            [
                "^model faulty .*: cannot write cell -1 of `state`: it has 2 cells",
                "^model faulty .*: cannot write cell 2 of .*scratch cells: it has 2 cells",
                "^model faulty .*: cannot write cell 0 of `spec`: it may only be read",
                "^model faulty .*: model child .* takes `y` as float, and was given int",
                "^model faulty .*: TypeError: .* cannot be interpreted as an integer",
                "^model faulty .*forecast.: cannot write cell 0 of `state`: it may only be read",
            ]
        )
    ),
)
def test_a_mistake_is_named(mistake, message):
    with checked_mode(), pytest.raises(KernelError, match=message):
        run_engine([1.0], models=[Faulty(mistake=mistake)])


def test_the_traceback_leads_through_the_kernel_and_its_helper():
    with checked_mode(), pytest.raises(KernelError) as caught:
        run_engine([1.0], models=[Faulty(mistake=0)])
    lines = [frame.line for frame in traceback.extract_tb(caught.tb) if frame.filename == __file__]
    assert lines[-2:] == ["poke(state, -1)", "cells[index] = 1.0"]


@kernel
def undefined(out: Cells, x: float) -> None:
    none = 0.0
    out[0], out[1], out[2], out[3], out[4] = 1.0 / none, log(none), sqrt(x), none / none, (1e200 * x) ** 2


def test_arithmetic_gives_what_ieee_754_gives_in_both_modes():
    compiled, checked = np.zeros((2, 5))
    undefined.call(compiled, -1.0)
    with checked_mode():
        undefined.call(checked, -1.0)
    for out in (compiled, checked):
        np.testing.assert_array_equal(out, [np.inf, -np.inf, np.nan, np.nan, np.inf])


def test_an_array_that_a_pointer_would_misread_is_refused():
    for array in (np.zeros(10)[::2], np.zeros(5, np.float32)):
        with checked_mode(), pytest.raises(KernelError, match="contiguous array of float64"):
            undefined.call(array, 1.0)


def test_the_variable_turns_it_on_and_nothing_is_compiled(tmp_path):
    code = "from aftercast import Forecaster; f = Forecaster(); f.update('a', 3)"
    code += "; print(f.update('a', 5).forecast)"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=variables)
    assert float(printed) == pytest.approx(run_engine([3, 5]).forecast[-1], rel=1e-12)
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_kernel_of_the_wrong_signature_is_refused_when_its_node_is_built():
    with pytest.raises(TypeError, match=r"model swapped: .* must have .*y: float\) -> None"):
        Node("swapped", naive.forecast, naive.update, 2)
    with pytest.raises(TypeError, match=r"rules.averages.mean.combine has .* -> float, but must have"):
        RuleNode(mean_rule.combine, mean_rule.combine)


def test_a_kernel_must_annotate_every_argument():
    def untyped(state: Cells, y) -> None:
        pass

    with pytest.raises(TypeError, match="untyped must annotate each argument"):
        kernel(untyped)

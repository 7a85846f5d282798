"""What every model and every rule must do, in checked mode and compiled.

Kinds are found through their registries. Pick one kind's tests with, for example, `-k croston`.
"""

import itertools
import json
from contextlib import nullcontext

import numpy as np
import pytest

from aftercast import models, rules
from aftercast.compiled import checked
from aftercast.compiled.kernel import Kernel
from aftercast.driver.driver import Driver
from aftercast.engine.profile import Profile
from aftercast.engine.state.header import NEXT_FIT
from aftercast.engine.state.snapshot import decode, encode, pack_layout
from aftercast.entries.results import NUMBERS
from aftercast.models.base import Shape
from aftercast.registry import find_kind
from tests.driving import feed, make_batch, make_engine, seasonal_series

SEASON, LENGTH, LONG_LENGTH = 4, 70, 200
#: Hourly, with one missing step and a longer gap.
HOURS = np.arange(LONG_LENGTH) + (np.arange(LONG_LENGTH) > 40) + 6 * (np.arange(LONG_LENGTH) > 52)
TIMES = 3600.0 * HOURS
VALUES = seasonal_series(LENGTH + 7, SEASON)[HOURS[:LENGTH]]
#: For the default bank: `lags` wakes at 150 values, and `events` for a sharp change that recurs.
LONG_VALUES = seasonal_series(LONG_LENGTH + 7, SEASON)[HOURS] + 2000 * (HOURS % (7 * SEASON) == 5)
BANK = [{"kind": "naive"}, {"kind": "ses", "alpha": [0.1, 0.6]}, {"kind": "external", "name": "source"}]
LIKELIHOOD_BANK = [{"kind": "ar", "p": [1, 2, 3], "method": "yule_walker"}]
#: The default bank's models that forecast only one step.
SPECIALISTS = {"lags", "events"}

AWKWARD = {
    "constant, then a step": [7.0] * 40 + [8.0] * 5,
    "zeros": [0.0] * 45,
    "intermittent": [0, 0, 0, 5, 0, 0, 0, 0, 2] * 5,
    "a spike": [*VALUES[:35], 1e9, *VALUES[36:45]],
    "through zero": VALUES[:45] - 100,
    "the largest values": [1e100, -1e100, 1e100, 0, 3e99] * 9,
    "the smallest values": [1e-320, 5e-324, 0, 1e-200, 3e-170] * 9,
    "tiny, then huge": [1e-100, 2e-100, 4e-100] * 12 + [1e100] * 9,
    "a large offset": 1e9 + VALUES[:45] * 1e-4,
}


def cases():
    for kind in models.KINDS:
        for example in find_kind(models.__name__, models.KINDS, kind).examples:
            profile = {"models": [{"kind": kind, **example}]}
            yield pytest.param(profile, id=f"model {kind} {example}")
    for kind in rules.KINDS:
        rule = find_kind(rules.__name__, rules.KINDS, kind)
        for example in rule.examples:
            bank = LIKELIHOOD_BANK if rule.needs_likelihood else BANK
            yield pytest.param(
                {"models": bank, "rule": {"kind": kind, **example}}, id=f"rule {kind} {example}"
            )


def values_for(profile):
    """Enough to wake every model."""
    return LONG_VALUES if profile["models"][0]["kind"] == "default" else VALUES


_checked_outputs = {}


def checked_output(profile):
    if repr(profile) not in _checked_outputs:
        with checked.checked_mode():
            _checked_outputs[repr(profile)] = output(start(profile), values_for(profile))
    return _checked_outputs[repr(profile)]


@pytest.fixture(params=list(cases()))
def case(request):
    """A kind runs once in checked mode first. That names a mistake which, compiled, could crash the tests."""
    checked_output(request.param)
    return request.param


@pytest.fixture(params=["checked", "compiled"])
def profile(request, case):
    """For tests whose input could lead a kernel out of its cells. Checked mode is too slow for the others."""
    with checked.checked_mode() if request.param == "checked" else nullcontext():
        yield case


def start(profile) -> Driver:
    return make_engine(**profile, season=SEASON, step="1h", horizon=3, detail=True)


def entries(values, rows=slice(None)):
    """The source knows the last value, and is silent on every seventh step."""
    values = np.array(values, dtype=float)
    source = np.where(np.arange(len(values)) % 7 == 0, np.nan, 0.99 * np.roll(values, 1))
    return {"values": values[rows], "ts": TIMES[: len(values)][rows], "outside": {"source": source[rows]}}


def output(engine, values, rows=slice(None)):
    results = engine.process(make_batch(**entries(values, rows)))
    return list(zip(map(bytes, results.numbers), results.leader, results.models, results.path, strict=True))


def test_it_wakes_and_forecasts_near_the_data(profile):
    out = feed(start(profile), **entries(values_for(profile)))
    for name, forecasts in out.each.items():
        assert np.isfinite(forecasts[-10:]).sum() >= (2 if name == "events" else 8), name
    assert np.abs(out.error[-10:]).mean() < 2 * VALUES.std()


def test_it_never_sees_the_future(case):
    values = values_for(case)
    # In the long series, `events` is awake for the latest sharp change.
    now = 45 if values is VALUES else int(np.flatnonzero(values > 1000)[-1])
    altered = np.concatenate([values[:now], values[now:] * 3 + 50])
    one, other = (feed(start(case), **entries(each)) for each in (values, altered))
    np.testing.assert_array_equal(one.results.numbers[:now], other.results.numbers[:now])
    assert one.made[now] == other.made[now]
    assert one.forecast[-1] != other.forecast[-1]


def test_batch_size_and_restarts_change_nothing(case):
    values, engine, pieces = values_for(case), start(case), []
    cuts = [0, 1, 2, 9, 21, 22, 23, 31, 41, *range(60, len(values), 13), len(values) - 1, len(values)]
    for first, last in itertools.pairwise(cuts):
        pieces += output(engine, values, slice(first, last))
        stored, engine = engine.snapshot("s"), start(case)
        engine.restore("s", stored)
    assert pieces == output(start(case), values)


def test_another_series_changes_nothing(case):
    values, engine, mixed = values_for(case), start(case), []
    for first in range(0, len(values), 10):
        engine.process(make_batch(**entries(values[::-1] * 5, slice(first, first + 10)), series="other"))
        mixed += output(engine, values, slice(first, first + 10))
    assert mixed == output(start(case), values)


@pytest.mark.parametrize("factor", [2.0**-40, 2.0**50])
def test_scaling_the_data_scales_the_forecast(case, factor):
    plain, scaled = (feed(start(case), **entries(values_for(case) * f)) for f in (1, factor))
    if "rule" in case and not find_kind(rules.__name__, rules.KINDS, case["rule"]["kind"]).scale_free:
        assert np.isfinite(scaled.forecast).all()
        return
    for column in ("forecast", "lower", "upper"):
        np.testing.assert_allclose(getattr(scaled, column) / factor, getattr(plain, column), rtol=1e-4)


def test_awkward_series_give_finite_output(profile):
    for name, values in AWKWARD.items():
        if values_for(profile) is LONG_VALUES and not checked.active:
            values = np.resize(values, LONG_LENGTH)
        out = feed(start(profile), **entries(values))
        assert np.isfinite([out.forecast, out.lower, out.upper]).all(), name
        assert not np.isinf(out.results.numbers).any(), name
        assert (out.lower <= out.forecast).all(), name
        assert (out.forecast <= out.upper).all(), name
        assert np.isfinite(list(out.weights.values()))[:, 1:].all(), name


def test_state_does_not_grow(case):
    engine = start(case)
    output(engine, values := values_for(case), slice(1))
    size = len(engine.snapshot("s"))
    output(engine, values, slice(1, None))
    assert len(engine.snapshot("s")) == size


def test_checked_mode_gives_what_compiled_code_gives(case):
    def numbers(rows):
        paths = [[float(x) for step in json.loads(path) for x in step.values()] for *_, path in rows]
        return np.column_stack([[np.frombuffer(row[0]) for row in rows], paths])

    compiled = output(start(case), values_for(case))
    np.testing.assert_allclose(numbers(checked_output(case)), numbers(compiled), rtol=1e-9)


def test_a_seasonal_model_keeps_its_phase_at_every_step_ahead(case):
    """A wrong phase can stay inside the model's own cells, where no bound catches it."""
    bank = Profile(**case).bank(Shape(SEASON, 3))
    leaves = [leaf for top in bank for node in top.walk() if node.period == SEASON for leaf in node.leaves()]
    pattern = np.array([120.0, 80.0, 110.0, 60.0])
    values = pattern[np.arange(63) % SEASON] + np.random.default_rng(0).normal(0, 0.5, 63)
    (trace,) = start(case).process(make_batch(values), trace=True).traces
    for name in {leaf.name for leaf in leaves} - SPECIALISTS:
        ahead = trace.forecasts[-SEASON:, :, trace.models.index(name)]
        assert np.abs(ahead - values[-SEASON:, None]).max() < 5, f"model {name} is out of phase"


def test_a_fit_stays_within_its_arrays(case, monkeypatch):
    """The engine's fits run compiled, in other processes. Here calls 1, 2, 4, 8 and so on are checked."""
    call, count = Kernel.call, itertools.count(1)

    def sometimes_checked(*arguments):
        with checked.checked_mode() if next(count).bit_count() == 1 else nullcontext():
            return call(*arguments)

    monkeypatch.setattr(Kernel, "call", sometimes_checked)
    values = np.where(np.arange(24) == 13, np.nan, VALUES[:24])
    for top in Profile(**case).bank(Shape(SEASON, 2)):
        given = values
        for node in filter(lambda node: node.fit, top.walk()):
            cells, adjusted = node.fit(given, 1)
            assert len(cells) == node.fitted, node.name
            given = given if adjusted is None else adjusted


def test_no_forged_cell_crashes_it(profile):
    """A failure can also show as a crash of the test process."""
    engine, series = start(profile), values_for(profile)
    output(engine, series, slice(learned := len(series) - 16))
    layout, sound = decode(engine.snapshot("s"))

    def cells_of(*kinds):
        return [
            layout.offsets[part.name] + cell
            for part in layout.parts
            if part.name.startswith(kinds)
            for cell in range(min(part.size(len(layout.models)), 60))
        ]

    own = singly = cells_of("model ", "rule ")
    rng, rows = np.random.default_rng(0), make_batch(**entries(series, slice(learned, learned + 2)))
    # Checked mode is slow, and has each model of a rule's bank, or of a large one, in a case of its own.
    if checked.active and ("rule" in profile or len(layout.models) > 5):
        singly = cells_of("rule ") if "rule" in profile else []
    forgeries = [[cell] for cell in singly[:150]] + [
        rng.choice(own, 1 + len(own) // 8) for _ in range(30 * bool(own))
    ]
    packed = pack_layout(layout)
    # Checked mode is slow, and any value that is out of bounds shows there.
    values = (np.nan, 1e9, -1e9) if checked.active else (np.nan, -1e300, 1e300, 1e9, -1e9)
    for cells in forgeries:
        for value in values:
            block = sound.copy()
            block[cells], block[NEXT_FIT] = value, np.inf
            engine.restore("s", encode(packed, block))
            assert np.isfinite(engine.process(rows).numbers[:, NUMBERS.index("forecast")]).all()

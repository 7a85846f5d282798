"""What every model and every rule must do. Kinds are found through their registries."""

import numpy as np
import pytest

from aftercast import models, rules
from aftercast.engine.core import Engine
from aftercast.engine.state.cells import NEXT_FIT
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.snapshot import decode, encode, pack_layout
from aftercast.engine.state.stored_layout import Part
from aftercast.entries.results import NUMBERS
from aftercast.registry import find_kind
from tests.driving import feed, make_batch, make_engine, seasonal_series

SEASON, LENGTH = 4, 70
#: Hourly, with one missing step and a longer gap.
TIMES = 3600.0 * (np.arange(LENGTH) + (np.arange(LENGTH) > 40) + 6 * (np.arange(LENGTH) > 52))
VALUES = seasonal_series(LENGTH + 7, SEASON)[(TIMES / 3600).astype(int)]
BANK = [{"kind": "naive"}, {"kind": "ses", "alpha": [0.1, 0.6]}, {"kind": "external", "name": "source"}]
LIKELIHOOD_BANK = [{"kind": "ar", "p": [1, 2, 3], "method": "yule_walker"}]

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


pytestmark = pytest.mark.parametrize("profile", list(cases()))


def start(profile) -> Engine:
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
    out = feed(start(profile), **entries(VALUES))
    for name, forecasts in out.each.items():
        assert np.isfinite(forecasts[-10:]).sum() >= 8, name
    assert np.abs(out.error[-10:]).mean() < 2 * VALUES.std()


def test_it_never_sees_the_future(profile):
    altered = np.concatenate([VALUES[:45], VALUES[45:] * 3 + 50])
    one, other = (feed(start(profile), **entries(values)) for values in (VALUES, altered))
    np.testing.assert_array_equal(one.results.numbers[:45], other.results.numbers[:45])
    assert one.stood[45] == other.stood[45]
    assert one.forecast[-1] != other.forecast[-1]


def test_batch_size_and_restarts_change_nothing(profile):
    unbroken = output(start(profile), VALUES)
    engine, pieces = start(profile), []
    for first, last in zip(cuts := [0, 1, 2, 9, 21, 22, 23, 31, 41, 60, LENGTH], cuts[1:], strict=False):
        pieces += output(engine, VALUES, slice(first, last))
        stored, engine = engine.snapshot("s"), start(profile)
        engine.restore("s", stored)
    assert pieces == unbroken


def test_another_series_changes_nothing(profile):
    engine, mixed = start(profile), []
    for first in range(0, LENGTH, 10):
        engine.process(make_batch(**entries(VALUES[::-1] * 5, slice(first, first + 10)), series="other"))
        mixed += output(engine, VALUES, slice(first, first + 10))
    assert mixed == output(start(profile), VALUES)


@pytest.mark.parametrize("factor", [2.0**-40, 2.0**50])
def test_scaling_the_data_scales_the_forecast(profile, factor):
    plain, scaled = (feed(start(profile), **entries(VALUES * f)) for f in (1, factor))
    if "rule" in profile and not find_kind(rules.__name__, rules.KINDS, profile["rule"]["kind"]).scale_free:
        assert np.isfinite(scaled.forecast).all()
        return
    for column in ("forecast", "lower", "upper"):
        np.testing.assert_allclose(getattr(scaled, column) / factor, getattr(plain, column), rtol=1e-4)


def test_awkward_series_give_finite_output(profile):
    for name, values in AWKWARD.items():
        out = feed(start(profile), **entries(values))
        assert np.isfinite([out.forecast, out.lower, out.upper]).all(), name
        assert not np.isinf(out.results.numbers).any(), name
        assert (out.lower <= out.forecast).all(), name
        assert (out.forecast <= out.upper).all(), name
        assert np.isfinite(list(out.weights.values()))[:, 1:].all(), name


def test_state_does_not_grow_or_leave_its_cells(profile, monkeypatch):
    add_part, scratch, guards = Layout._add_part, Layout._scratch, []

    def guarded_part(layout, part):
        offset = add_part(layout, part)
        if part.name.startswith(("model ", "rule ")):
            add_part(layout, Part(f"guard of {part.name}", 8))
        return offset

    def guarded_scratch(layout, size):
        address = scratch(layout, size + 8)
        guards.append(layout._buffers[-1][size:])
        guards[-1][:] = 12345.0
        return address

    expected = output(start(profile), VALUES)
    monkeypatch.setattr(Layout, "_add_part", guarded_part)
    monkeypatch.setattr(Layout, "_scratch", guarded_scratch)
    engine = start(profile)
    found = output(engine, VALUES, slice(1))
    size = len(engine.snapshot("s"))
    assert found + output(engine, VALUES, slice(1, None)) == expected
    assert len(engine.snapshot("s")) == size
    layout, block = decode(engine.snapshot("s"))
    for name, offset in layout.offsets.items():
        assert not name.startswith("guard") or not block[offset : offset + 8].any(), name
    assert all((guard == 12345.0).all() for guard in guards)


def test_no_forged_cell_crashes_it(profile):
    """A failure can also show as a crash of the test process."""
    engine = start(profile)
    output(engine, VALUES, slice(54))
    layout, sound = decode(engine.snapshot("s"))
    own = [
        layout.offsets[part.name] + cell
        for part in layout.parts
        if part.name.startswith(("model ", "rule "))
        for cell in range(min(part.size(len(layout.models)), 60))
    ]
    rng, rows = np.random.default_rng(0), make_batch(**entries(VALUES, slice(54, 56)))
    forgeries = [[cell] for cell in own[:150]] + [
        rng.choice(own, 1 + len(own) // 8) for _ in range(30 * bool(own))
    ]
    packed = pack_layout(layout)
    for cells in forgeries:
        for value in (np.nan, -1e300, 1e300, 1e9, -1e9):
            block = sound.copy()
            block[cells], block[NEXT_FIT] = value, np.inf
            engine.restore("s", encode(packed, block))
            assert np.isfinite(engine.process(rows).numbers[:, NUMBERS.index("forecast")]).all()

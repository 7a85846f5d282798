"""Snapshots from before a part had some of its cells. Each is made by cutting those out of today's."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aftercast.engine.clock import clock
from aftercast.engine.state import migrations
from aftercast.engine.state.header import CLOCK, PEAK
from aftercast.engine.state.migrations import Migration, NewCells
from aftercast.engine.state.record import read_record
from aftercast.engine.state.snapshot import DamagedSnapshot, NewerSnapshot, decode, encode, pack_layout
from aftercast.models.simple import naive
from tests.driving import feed, make_engine, run, seasonal_series

Y, TIMES, SAVED = seasonal_series(120, 24), 3600.0 * np.arange(120), 90
PROFILE = {"horizon": 3}


def without(snapshot, *cuts):
    """The snapshot less one cell for each (part, cell), cut in that order."""
    layout, block = decode(snapshot)
    for name, cell in cuts:
        block = np.delete(block, layout.offsets[name] + cell)
        parts = (part._replace(cells=part.cells - (part.name == name)) for part in layout.parts)
        layout = replace(layout, parts=tuple(parts))
    return encode(pack_layout(layout), block)


@pytest.fixture
def saved():
    engine = make_engine(**PROFILE)
    feed(engine, Y[:SAVED], ts=TIMES[:SAVED])
    return engine.snapshot("s")


@pytest.fixture
def release(monkeypatch):
    """Pretend to be a later release, with these further migrations."""
    present = migrations.MIGRATIONS
    return lambda *later: monkeypatch.setattr(migrations, "MIGRATIONS", (*present, *later))


def find_peak(layout, block):
    block[PEAK] = np.nanmax(read_record(block, layout).values)


def test_a_series_goes_on_unbroken_through_two_migrations(saved, release):
    old = without(saved, ("header", CLOCK + clock.SETTLED), ("header", PEAK), ("model naive", naive.READY))
    release(
        Migration((NewCells("header", PEAK, (0.0,)), NewCells("model nai*", naive.READY, (1.0,))), find_peak),
        Migration((NewCells("header", CLOCK + clock.SETTLED, (1.0,)),)),
    )
    engine = make_engine(**PROFILE)
    engine.restore("s", old)
    assert engine.snapshot("s")[10:] == saved[10:]  # All but the version and the checksum.
    resumed, unbroken = feed(engine, Y[SAVED:], ts=TIMES[SAVED:]).results, run(Y, ts=TIMES, **PROFILE).results
    assert_array_equal(resumed.numbers, unbroken.numbers[SAVED:])
    assert resumed.path == unbroken.path[SAVED:]


def test_a_snapshot_is_migrated_once_and_the_release_before_refuses_the_result(saved, release):
    old, engine = without(saved, ("header", PEAK)), make_engine(**PROFILE)
    release(Migration((NewCells("header", PEAK, (7.0,)),)))
    engine.restore("s", old)
    migrated = engine.snapshot("s")
    assert decode(migrated)[1][PEAK] == 7
    release()
    with pytest.raises(NewerSnapshot):
        decode(migrated)


@pytest.mark.parametrize("later", [(), (Migration((NewCells("header", 1000, (0.0,)),)),)])
def test_a_header_that_no_migration_explains_is_damaged(saved, release, later):
    old = without(saved, ("header", PEAK))
    release(*later)
    with pytest.raises(DamagedSnapshot, match="not what version"):
        decode(old)


def test_a_new_part_needs_no_migration_and_loses_no_pending_forecast(saved):
    engine = make_engine(**PROFILE, tolerance={"mae": 100})
    engine.restore("s", saved)
    assert (
        feed(engine, Y[SAVED:], ts=TIMES[SAVED:]).results.path
        == run(Y, ts=TIMES, **PROFILE).results.path[SAVED:]
    )


def test_a_fault_in_a_migration_is_not_taken_for_damage(saved, release):
    release(Migration(derive=lambda layout, block: layout.offsets["no such part"]))
    with pytest.raises(RuntimeError, match="a migration of state"):
        make_engine(**PROFILE).restore("s", saved)

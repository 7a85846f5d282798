"""The fuzzing targets on seeded cases."""

import math
import random
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from aftercast.engine.state import snapshot
from aftercast.stream.storage import records
from tests.driving import feed, make_batch, make_engine
from tests.fuzz import targets

PIECES = st.sampled_from(
    [b"\0", b"\1", b"\xe0\xe6", b"\xe1\xe6\xe3", *(bytes([0xE0 + k]) for k in range(16))]
)


@settings(max_examples=300)
@given(st.lists(PIECES | st.binary(max_size=3), max_size=40).map(b"".join))
def test_any_entry_is_learned_or_refused_alone_as_in_a_batch(data):
    targets.entries(data)


@pytest.mark.parametrize("target", [targets.journal, targets.export])
@settings(max_examples=300)
@given(st.binary(min_size=3, max_size=10))
@example(b"")
def test_a_changed_record_or_export_is_read_or_called_damaged(target, data):
    target(data)


@pytest.mark.parametrize(
    "entries", [{"ts": [math.inf]}, {"series": [7]}, {"outside": {"x": [1, 2]}}, {"outside": {"x": [1e200]}}]
)
def test_a_record_of_impossible_entries_is_called_damaged(entries):
    with pytest.raises(records.DamagedRecord, match="no entry can"):
        records.unpack_batch(records.pack_batch(make_batch([1], **entries)))


@pytest.mark.parametrize("cell", range(4))
@pytest.mark.parametrize("value", [math.nan, -1, 1e300])
def test_an_impossible_fit_schedule_is_called_damaged(cell, value):
    engine = make_engine(models=[{"kind": "arima", "p": 1}])
    feed(engine, [1, 2])
    layout, block = snapshot.decode(engine.snapshot("s"))
    block = block.copy()
    block[next(at for name, at in layout.offsets.items() if name.startswith("fits")) + cell] = value
    with pytest.raises(snapshot.DamagedSnapshot, match="out of range"):
        engine.restore("s", snapshot.encode(snapshot.pack_layout(layout), block))


def changed_snapshots():
    rng = random.Random(0)
    for _ in range(800):
        data = rng.randbytes(1 + 3 * rng.randint(1, 4))
        print(data, flush=True)
        targets.snapshot(data)


def test_a_changed_snapshot_is_served_or_called_damaged():
    """In a process of its own, since a failure could be a crash in a kernel."""
    code = "from tests.fuzz.test_seeded import changed_snapshots; changed_snapshots()"
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, (done.stdout.splitlines()[-1:], done.stderr)

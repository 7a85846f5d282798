"""State of format 1 opens and continues. The files in v1/ were written by record.py, and never change."""

import json
import tomllib
from pathlib import Path

import pytest

from aftercast.engine.state.migrations import MIGRATIONS, insertions
from aftercast.engine.state.stored_layout import Part, StoredLayout
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS
from tests.released.record import part_sizes
from tests.released.support import write_keys
from tests.stream.admin.support import describe, load
from tests.stream.support import publish, read

V1 = Path(__file__).parent / "v1"
TABLES = tomllib.loads((V1 / "settings.toml").read_text())


def numbers(entry):
    path = [number for step in json.loads(entry["path"]) for number in step.values()]
    return [float(entry[name]) for name in NUMBERS if name not in ANOMALY_NUMBERS] + path


@pytest.mark.parametrize("source", ["keys", "export"])
def test_version_1_state_opens_and_continues(redis_url, db, start_worker, source):
    recorded = json.loads((V1 / "next.json").read_text())
    if source == "keys":
        write_keys(db, V1)
    else:
        load(redis_url, V1 / "export.state")
    view = describe(redis_url, "s2", **TABLES)
    assert {name: getattr(view, name) for name in recorded["s2"]} == recorded["s2"]
    assert db.hlen("latest") == 3

    start_worker(**TABLES).ready()
    publish(redis_url, recorded["input"])
    for raw, expected in zip(read(db, count=len(recorded["input"])), recorded["output"], strict=True):
        entry = {name.decode(): value.decode() for name, value in raw.items()}
        for field in ("series", "n", "ts", "target_ts"):
            assert entry[field] == expected[field]
        if entry["series"] != "s2":
            assert numbers(entry) == pytest.approx(numbers(expected), rel=0, abs=1e-9)
    view = describe(redis_url, "s0", **TABLES)
    assert view.shadows[0].forecast == pytest.approx(recorded["shadow"], rel=0, abs=1e-9)
    assert view.over_tolerance
    assert not db.exists("alerts")


def test_a_part_changes_its_size_only_through_a_migration():
    """A part of another size is not carried over, so an upgrade would silently start it again."""
    recorded = json.loads((V1 / "parts.json").read_text())
    layout = StoredLayout(
        24, (), tuple(Part(name, *map(int, shape.split())) for name, shape in recorded.items())
    )
    for migration in MIGRATIONS:
        layout = insertions(migration, layout)[0]
    migrated = {part.name: list(part[1:]) for part in layout.parts}
    now = {name: shape for name, shape in part_sizes().items() if name in migrated}
    assert "header" in now
    assert now == {name: migrated[name] for name in now}

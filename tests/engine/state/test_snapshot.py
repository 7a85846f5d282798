import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aftercast.engine.state.migrations import current_version
from aftercast.engine.state.snapshot import DamagedSnapshot, NewerSnapshot, decode
from tests.driving import feed, make_engine, run, seasonal_series

Y = seasonal_series(200, 24)


def stored_after(values, **profile):
    engine = make_engine(**profile)
    feed(engine, values)
    return engine.snapshot("s")


@pytest.mark.parametrize("cut", [1, 3, 6, 7, 8, 60])
def test_a_restart_around_the_inference_of_the_season_changes_nothing(cut):
    times, first, second = 3600.0 * np.arange(200), make_engine(), make_engine()
    feed(first, Y[:cut], ts=times[:cut])
    second.restore("s", first.snapshot("s"))
    resumed = feed(second, Y[cut:], ts=times[cut:])
    assert_array_equal(resumed.results.numbers, run(Y, ts=times).results.numbers[cut:])


def test_a_snapshot_names_its_models():
    layout, _ = decode(stored_after(Y, models=[{"kind": "naive"}, {"kind": "ses", "alpha": 0.3}]))
    assert layout.models == ("naive", "ses(alpha=0.3)")


def test_any_flipped_or_missing_byte_is_noticed():
    stored = stored_after(Y, models=[{"kind": "naive"}])
    engine = make_engine()
    for position in range(len(stored)):
        flipped = stored[:position] + bytes([stored[position] ^ 2]) + stored[position + 1 :]
        for damaged in (flipped, stored[:position]):
            with pytest.raises(DamagedSnapshot):
                engine.restore("s", damaged)


def test_a_newer_format_is_told_from_damage():
    stamp, body = b"ACSS" + struct.pack("<H", current_version() + 1), b"anything"
    with pytest.raises(NewerSnapshot, match=f"version {current_version() + 1}"):
        decode(stamp + struct.pack("<I", zlib.crc32(stamp + body)) + body)


def test_a_changed_profile_keeps_the_models_that_did_not_change():
    before = {"models": [{"kind": "ses", "alpha": [0.01, 0.02, 0.9]}]}
    engine = make_engine(models=[{"kind": "naive"}, {"kind": "ses", "alpha": [0.9, 0.01]}], horizon=2)
    engine.restore("s", stored_after(Y[:150], **before))
    weights = {model.name: model.weight for model in engine.describe("s").models}
    out, unbroken = feed(engine, Y[150:]), run(Y, **before)
    for name in ("ses(alpha=0.01)", "ses(alpha=0.9)"):
        assert_array_equal(out.each[name], unbroken.each[name][150:])
    assert weights["ses(alpha=0.01)"] < 0.01 * weights["ses(alpha=0.9)"]
    assert_array_equal(out.each["naive"], Y[149:-1])
    assert out.n[-1] == 200

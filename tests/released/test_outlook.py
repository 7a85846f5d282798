"""State that a release stored gives an outlook, which starts near the forecast that the release published."""

import json
from contextlib import nullcontext

import numpy as np
import pytest

from aftercast import Client
from tests.released.support import OWN, RELEASES, write_keys


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_every_series_has_an_outlook_before_and_after_a_worker_has_opened_it(
    release, redis_url, db, start_worker
):
    opened = json.loads((release / "next.json").read_text())["opened"]
    write_keys(db, release)
    has_profiles = db.hexists(f"{OWN}state", "settings")
    with Client(redis_url) as client:
        with nullcontext() if has_profiles else pytest.warns(UserWarning, match="defaults are assumed"):
            before = {series: client.outlook(series, 30, [0.1, 0.9]) for series in opened}
        start_worker().ready()
        assert {series: client.outlook(series, 30, [0.1, 0.9]) for series in opened} == before
    for series, outlook in before.items():
        assert outlook.forecast[0] == pytest.approx(opened[series]["forecast"], rel=0.005), series
        assert np.isfinite(
            [outlook.forecast, outlook.lower, outlook.upper, *outlook.quantiles.values()]
        ).all()

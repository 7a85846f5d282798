"""`aftercast stability`, run as a user runs it."""

import json

from tests.driving import seasonal_series

ROWS = "series,value\n" + "".join(f"[a],{y}\nflat,1\n" for y in seasonal_series(60, 7))


def test_the_profiles_grid_gives_the_candidates_and_text_and_json_agree(aftercast, tmp_path):
    (tmp_path / "a.toml").write_text('[[profile]]\nmodels = [{ kind = "ar", p = [1, 2, 3] }]')
    command = ("stability", "-", "--config", "a.toml", "--criterion", "bic")
    judged, flat = json.loads(aftercast(*command, "--json", stdin=ROWS).stdout)["series"]
    assert judged["candidates"] == ["ARIMA(1,0,0)", "ARIMA(2,0,0)", "ARIMA(3,0,0)"]
    assert flat["problem"] == "it is constant"
    text = aftercast(*command, "--series", "[a]", stdin=ROWS).stdout
    assert judged["summary"] in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 80


def test_a_series_that_is_not_in_the_file_is_named(aftercast):
    assert "series named 'b'" in aftercast("stability", "-", "--series", "b", stdin=ROWS, status=1).stderr

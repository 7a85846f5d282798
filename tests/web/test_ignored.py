"""Ignored spans are shaded, on the live page and in the report, in headless Chromium."""

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from aftercast import Client
from aftercast.cli import app
from tests.web.support import site
from tests.web.test_present import minutes, steady

#: The share of the first chart's width whose top is shaded.
SHADED = """() => {
    const canvas = document.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 12, canvas.width, 1);
    const grey = (i) => Math.abs(data[i] - 0x6b) < 16 && Math.abs(data[i + 3] - 0x38) < 16;
    return data.filter((_, i) => i % 4 === 0 && grey(i)).length / canvas.width;
}"""
VALUES = np.where(np.arange(200) // 20 == 8, 0, steady())


def test_the_live_page_shades_a_span_as_soon_as_it_is_ignored(redis_url, visit):
    with site(redis_url) as web, Client(redis_url) as client:
        web.publish(entries := minutes("orders", VALUES))
        page = visit(f"{web.url}#series=orders")
        page.get_by_text("80%: ").wait_for(timeout=90_000)
        assert page.evaluate(SHADED) == 0
        start, end = (int(entries[i]["ts"]) for i in (160, 180))
        client.ignore("ord*", start, end)
        page.locator(".legend").get_by_text("ignored").wait_for()
        page.wait_for_function(SHADED)
        assert 0.05 < page.evaluate(SHADED) < 0.35
        assert web.api("state", series="orders")["ignored"] == [[1000 * start, 1000 * end]]
        assert web.api("history", series="orders")["value"] == VALUES.tolist()
        page.close()


def test_the_report_shades_a_span(tmp_path, visit, monkeypatch):
    monkeypatch.setattr("aftercast.cli.logs.configure_logging", lambda _: None)
    file, report = tmp_path / "orders.csv", tmp_path / "report.html"
    pd.DataFrame({"ts": pd.date_range("2025-01-01", periods=200), "value": VALUES}).to_csv(file, index=False)
    flags = ["--ignore", "2025-06-10/2025-06-30", "--ahead", "28", "--report", str(report)]
    assert CliRunner().invoke(app, ["forecast", str(file), *flags]).exit_code == 0
    page = visit(report.as_uri())
    page.locator(".legend").get_by_text("ignored").wait_for()
    page.wait_for_function(SHADED)
    assert 0.1 < page.evaluate(SHADED) < 0.25

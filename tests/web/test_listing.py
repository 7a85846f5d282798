"""The report of a whole file, in headless Chromium. Expected numbers are those that `--out` writes."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.servers import COMMAND, environment
from tests.web.support import assert_fan

COUNT = 1000


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The report and the outlooks of daily series in Berlin, where item k sells about k + 10."""
    folder, days = tmp_path_factory.mktemp("report"), pd.date_range("2024-01-01", "2024-04-30")
    values = np.random.default_rng(0).normal(np.arange(COUNT) + 10, 0.1, (len(days), COUNT)).round(3)
    sales = pd.DataFrame(values, days.rename("date"), [f"item {k}" for k in range(COUNT)])
    sales.melt(var_name="series", ignore_index=False).to_csv(folder / "in.csv")
    flags = ["--ahead", "28", "--timezone", "Europe/Berlin", "--report", "out.html", "--out", "out.csv"]
    subprocess.run([*COMMAND, "forecast", "in.csv", *flags], cwd=folder, env=environment(), check=True)
    return folder / "out.html", pd.read_csv(folder / "out.csv")


def expected_total(page):
    place = page.locator("#listing th").all_text_contents().index("expected total")
    return float(page.locator("#listing tfoot td").nth(place).text_content().replace(",", ""))


@pytest.mark.parametrize("width", [360, 1280])
def test_any_of_a_thousand_series_is_found_and_read_by_keyboard(written, visit, width):
    report, outlooks = written
    assert report.stat().st_size < 10_000_000
    page = visit(report.as_uri(), viewport={"width": width, "height": 800})
    names = page.locator("#listing tbody a")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert expected_total(page) == pytest.approx(outlooks["mean"].sum(), rel=1e-3)

    page.get_by_role("button", name="Next", exact=True).first.press("Enter")
    assert names.all_inner_texts() == [f"item {k}" for k in range(25, 50)]
    page.get_by_role("button", name="expected total").press("Enter")
    assert names.all_inner_texts()[:2] == ["item 999", "item 998"]

    page.get_by_label("Search series").fill("ITEM 777")
    own = outlooks[outlooks.series == "item 777"]
    assert expected_total(page) == pytest.approx(own["mean"].sum(), rel=1e-3)
    names.press("Enter")
    page.locator("#summary").get_by_text("item 777").wait_for()
    assert_fan(page)
    assert "on 2024-05-01" in page.inner_text("#summary")

    page.locator("#charts select").press("ArrowUp")
    page.locator("#charts b").get_by_text("2024-05-27").wait_for()
    shown = page.locator("#charts").get_by_text("95%: ").inner_text().removeprefix("95%: ").split(" to ")
    assert list(map(float, shown)) == pytest.approx(own.iloc[26][["lower", "upper"]].tolist(), abs=0.06)

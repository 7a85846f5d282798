"""The live page and the report, in headless Chromium."""

import csv
import json
import re
import subprocess
import threading
from urllib.parse import urlencode

import numpy as np
import pytest

from aftercast.backtest.origins import Origins
from aftercast.backtest.outlook_scores import OutlookScores
from aftercast.backtest.run import Backtest
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from aftercast.outlook.result import OutlookColumns
from aftercast.settings import Settings
from aftercast.web.chart import MAX_POINTS
from aftercast.web.kernel_loader import OUTLOOK_KERNELS
from aftercast.web.report import MAX_SERIES, Report
from tests.driving import run_entries
from tests.servers import COMMAND, environment
from tests.stream.support import observations, unbroken
from tests.web.support import CUT_OFF, HOSTILE, assert_drawn, assert_fan, site


def named(names, count):
    return [entry | {"series": name} for name in names for entry in observations(count, 1)]


def tile(page, name):
    return float(page.locator(f"dt:text-is('{name}') + dd").inner_text())


def test_an_empty_page_says_what_to_do_and_then_follows_the_worker(redis_url, visit):
    entries = observations(150, 1)
    with site(redis_url) as web:
        page = visit(web.url)
        page.get_by_text("aftercast publish FILE").wait_for()
        assert page.inner_text("#health") == "Ready"
        web.publish(entries[:1])
        page.click("#grid a")
        page.get_by_text("1 observed").wait_for()
        web.publish([*entries[1:], {"series": "s0", "value": "abc"}])
        page.get_by_text("All 150 observations").wait_for()
        assert_drawn(page)
        last = unbroken(entries)[-1]
        assert tile(page, "Next forecast") == pytest.approx(float(last[b"forecast"]), rel=1e-3)
        assert page.locator("#models tbody td:first-child").nth(1).inner_text() == last[b"leader"].decode()
        assert "combined by AFTER (aggregated forecasting" in page.inner_text("#summary")
        assert "mean absolute scaled error" in page.inner_text("#models")
        page.locator("#rejections").get_by_text("bad_value").wait_for()
        page.close()


def test_the_fan_reaches_as_far_as_the_user_chooses(redis_url, db, visit):
    with site(redis_url) as web:
        web.publish(observations(300, 1))  # The last is at 2001-09-21 13:46:40.
        db.xtrim("forecasts", maxlen=0, approximate=False)
        page = visit(f"{web.url}/#series=s0", expected="400")
        assert_fan(page)
        page.get_by_text("All 300 observations").wait_for()
        page.locator("b").get_by_text("2001-09-23 13:46:40").wait_for()
        page.select_option("#ahead", label="1 week")
        page.locator("b").get_by_text("2001-09-28 13:46:40").wait_for()
        assert page.url.endswith("#series=s0&ahead=7d")
        page.select_option("#per", "all")
        total = web.api("outlook", series="s0", ahead="7d", per="all")["mean"][0]
        page.locator("#totals td").get_by_text(f"{total:,.0f}").first.wait_for()
        page.evaluate("location.hash = 'series=s0&ahead=10y'")
        page.get_by_text("the limit is 10,080").wait_for()
        assert page.get_by_text("80%: ").count() == 0
        page.close()


def test_the_past_of_a_series_without_times_is_drawn_while_the_outlook_compiles(
    redis_url, visit, monkeypatch
):
    compiled, ready = threading.Event(), OUTLOOK_KERNELS.ready
    monkeypatch.setattr(OUTLOOK_KERNELS, "ready", lambda seconds: compiled.wait(seconds) and ready(seconds))
    with site(redis_url) as web:
        web.publish([{"series": "s0", "value": entry["value"]} for entry in observations(100, 1)])
        page = visit(f"{web.url}/#series=s0")
        page.get_by_text("Working out the outlook").wait_for()
        assert_drawn(page)
        compiled.set()
        assert_fan(page)
        page.locator("b").get_by_text("48 steps ahead").wait_for()
        assert page.get_by_text("Working out the outlook").count() == 0
        page.close()


def test_names_stay_text_on_the_live_page(redis_url, visit):
    with site(redis_url) as web:
        web.publish([*named(HOSTILE, 80), {"series": HOSTILE[1], "value": HOSTILE[1]}])
        page = visit(web.url, color_scheme="dark", viewport={"width": 360, "height": 700})
        assert page.locator("#grid bdi").first.inner_text() == min(HOSTILE)
        page.click("#grid a")
        for name in HOSTILE:
            page.locator("#list").get_by_text(name, exact=True).click()
            page.locator("#summary").get_by_text(name, exact=True).wait_for()
            assert_drawn(page)
        page.locator("#rejections").get_by_text(HOSTILE[1], exact=True).wait_for()
        assert (page.locator("img").count(), page.locator("script").count()) == (0, 6)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.close()


def test_the_list_pages_and_searches(redis_url, visit):
    with site(redis_url) as web:
        web.publish(named([f"host-{k}" for k in range(120)], 2))
        page = visit(f"{web.url}/#{urlencode({'series': 'gone'})}", expected="404")
        page.get_by_text("No series has this name.").wait_for()
        page.click("#next")
        page.get_by_text("25–48 of 120").wait_for()
        page.fill("#search", "HOST-119")
        page.locator("#place").wait_for(state="hidden")
        assert page.locator("#list bdi").all_inner_texts() == ["host-119"]
        page.close()


def test_the_page_says_when_the_worker_is_gone(redis_url, visit):
    with site(redis_url) as web:
        page = visit(web.url, expected="net::ERR_")
        page.get_by_text("Waiting for the first observation").wait_for()
    page.get_by_text("The worker does not answer").wait_for()
    assert page.get_attribute("#health", "class") == "bad"


LONG = "kube_pod_" * 25
WIDTHS = pytest.mark.parametrize("width", [360, 1280])
WATCHED = {"profile": [{"match": "disk", "limit": {"above": 90, "within": "24h"}}, {}]}
#: The share of the first chart's width that is shaded as an episode.
SHADED = """() => {
    const canvas = document.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 12, canvas.width, 1);
    return data.filter((red, i) => i % 4 === 0 && red > data[i + 2] + 30).length / canvas.width;
}"""


def troubled():
    """A disk that fills, a series that stopped four hours ago, and sparse counts, which have a high MASE."""
    noise, hours = np.random.default_rng(0), np.arange(190)
    series = {
        LONG: noise.normal(50, 1, 190) * (hours < 186),
        "a.sparse": noise.poisson(0.05, 190),
        "disk": 40 + hours / 4 + noise.normal(0, 0.3, 190),
    }
    return [
        {"series": name, "ts": str(10**9 + 3600 * hour), "value": str(values[hour])}
        for name, values in series.items()
        for hour in hours
    ]


@WIDTHS
def test_the_page_opens_on_anomalies_then_warnings_and_marks_them_on_the_chart(redis_url, visit, width):
    with site(redis_url, **WATCHED) as web:
        web.publish(troubled())
        page = visit(web.url, viewport={"width": width, "height": 800})
        page.get_by_text(
            "1 series was unusual when last heard from, 1 is at or near its limit, and 3"
        ).wait_for()
        assert page.locator("#grid bdi").all_inner_texts() == [LONG, "disk", "a.sparse"]
        outage, disk, _ = page.locator("#grid a").all_inner_texts()
        assert re.search(r"since 2001-09-16 19:46:40 .*: 0, where (49|50)[.\d]* was expected", outage)
        assert re.search(r"Expected above 90 from 2001-09-17 \S+, \d+% likely", disk)
        assert page.inner_text("#health") == "Stale: no series has a recent value"
        assert page.locator("#grid polyline").count() == 5
        assert page.evaluate(CUT_OFF) == []

        page.click("#grid a")
        page.locator("#charts").get_by_text("unusual episode").wait_for()
        assert 0.005 < page.evaluate(SHADED) < 0.08
        assert page.evaluate(CUT_OFF) == []
        page.click("#back")
        page.locator("#grid").get_by_text("disk").click()
        page.locator("#charts").get_by_text("limit 90").wait_for()
        assert page.evaluate(SHADED) == 0
        page.close()


@WIDTHS
def test_a_report_leads_with_three_sentences_and_cuts_nothing_off(tmp_path, visit, width):
    run, report = Backtest(Settings(**WATCHED), Origins({}), OutlookScores(lambda _: Request(1))), Report()
    run.listeners.append(report.add)
    run_entries(run, troubled())
    for series in report.series:
        report.add_outlook(compute_outlook(run.engine.copy_of(series), Request(24)))
    scores = run.report(MAX_SERIES)
    (tmp_path / "out.html").write_bytes(report.render("in.csv", scores))
    page = visit((tmp_path / "out.html").as_uri(), viewport={"width": width, "height": 800})

    good, coming, unusual = page.locator(".lead").all_inner_texts()
    assert f"off by {scores['series'][0]['horizons'][0]['scores'][0]['mae']:.3g} on average" in good
    assert coming.startswith("Expect 0 at 2001-09-16 23:46:40")
    assert unusual.startswith("One unusual episode began at 2001-09-16 19:46:40 and is still on")
    assert 0.005 < page.evaluate(SHADED) < 0.08
    page.click("summary")
    assert page.evaluate(CUT_OFF) == []
    page.locator("#listing").get_by_text("disk").click()
    page.locator(".lead").get_by_text("it is expected above 90 from").wait_for()
    assert page.locator(".lead").last.inner_text() == "Nothing unusual was flagged."


def five_hour_wave():
    values = np.tile([30, 50, 70, 62, 38], 40) + np.random.default_rng(0).normal(size=200)
    return [{"series": "s0", "ts": str(10**9 + 3600 * i), "value": str(y)} for i, y in enumerate(values)]


def test_the_page_names_a_period_that_was_found(redis_url, visit):
    with site(redis_url) as web:
        web.publish(five_hour_wave())
        page = visit(f"{web.url}/#series=s0")
        page.get_by_text("found a period of 5 steps (5h)").wait_for()
        page.close()


def test_a_report_names_a_period_and_an_odd_last_value(tmp_path, visit):
    entries = five_hour_wave()
    entries[-1]["value"] = "3"
    assert backtest(tmp_path, entries, "--report", "out.html", command="forecast").returncode == 0
    period, odd = visit((tmp_path / "out.html").as_uri()).locator(".lead").all_inner_texts()[2:4]
    assert period == "The values have a period of 5 steps (5h)."
    assert odd.startswith("The last value, 3, is far below the 3")


@pytest.mark.parametrize("width", [375, 1280])
def test_a_report_draws_each_effect_and_keeps_its_name_as_text(tmp_path, visit, width):
    name, on = "<img src=x onerror=alert(1)>", np.random.default_rng(0).random(110) < 0.3
    values = (100 - 40 * on + np.random.default_rng(1).normal(size=110)).astype(str)
    rows = (f"{10**9 + 3600 * i},{values[i] if i < 100 else ''},{on[i]}" for i in range(110))
    (tmp_path / "in.csv").write_text("\n".join([f"ts,value,{name}", *rows]))
    words = [*COMMAND, "forecast", "in.csv", "--regressors", name, "--ahead", "12", "--report", "out.html"]
    subprocess.run(words, cwd=tmp_path, env=environment(), capture_output=True, check=True)
    page = visit((tmp_path / "out.html").as_uri(), viewport={"width": width, "height": 800})
    assert page.locator("#effects b").all_inner_texts() == ["baseline", name]
    bars = page.locator("#effects rect").evaluate_all(
        "bars => bars.map((bar) => bar.getBoundingClientRect().height)"
    )
    assert [height / bars[0] for height in bars[12:]] == pytest.approx([0.4] * on[100:].sum(), abs=0.03)
    assert "runs past its plan" in page.inner_text("#summary")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def backtest(directory, entries, *flags, command="backtest"):
    with (directory / "in.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["series", "ts", "value"])
        writer.writeheader()
        writer.writerows(entries)
    words = [*COMMAND, command, "in.csv", *flags]
    return subprocess.run(words, cwd=directory, env=environment(), capture_output=True, text=True)


def test_the_report_stands_alone_agrees_with_the_json_and_says_what_it_omits(tmp_path, visit):
    entries = named(HOSTILE, 100) + named(["long"], MAX_POINTS + 1) + named(range(MAX_SERIES), 3)
    done = backtest(tmp_path, [*entries, entries[0] | {"value": "abc"}], "--report", "out.html", "--json")
    assert done.returncode == 0, done.stderr
    scores = json.loads(done.stdout)["series"]
    distances = {s["series"]: s["distances"] for s in json.loads(done.stdout)["outlook"]["series"]}
    page = visit((tmp_path / "out.html").as_uri())
    assert page.locator("#listing a").all_inner_texts() == [s["series"] for s in scores[:25]]
    assert not page.locator("#tests").is_visible()
    page.click("summary")
    for series in scores[:4]:
        page.locator("#listing").get_by_text(series["series"], exact=True).click()
        page.locator("#summary").get_by_text(series["series"], exact=True).wait_for()
        assert_drawn(page)
        one = series["horizons"][0]
        assert tile(page, "MAE") == pytest.approx(one["scores"][0]["mae"], rel=1e-4)
        assert f"{one['durbin_watson']:.3f}" in page.inner_text("#tests")
        assert page.locator("#models tbody tr").count() == len(one["scores"])
        against_season = [f"{row['vs_seasonal_naive']:.3f}" for row in distances[series["series"]]]
        assert page.locator("#distances td:nth-child(5)").all_inner_texts() == against_season != []
    assert page.locator("img").count() == 0
    assert "mean absolute scaled error" in page.inner_text("#scores")
    assert "AFTER is aggregated forecasting" in page.inner_text("#models")
    omitted = page.inner_text("#omitted")
    for fact in (f"first {MAX_SERIES} of {MAX_SERIES + 4} series", "latest observations", "as bad_value"):
        assert fact in omitted


@pytest.mark.parametrize("forecast", [True, False])
def test_a_report_leads_with_the_chart_and_a_forecast_lists_its_numbers(tmp_path, visit, forecast):
    run, report = Backtest(Settings(), Origins({}), OutlookScores(lambda _: Request(1))), Report()
    run.listeners.append(report.add)
    entries = named(HOSTILE[:2], 100)  # The last is at 2001-09-13 05:46:40.
    run_entries(run, entries)
    ts, median = 1000.0 * (10**9 + 3600 * np.arange(101, 125)), np.full(24, 50.0)
    quantiles = {0.1: median - 6, 0.25: median - 3, 0.75: median + 3, 0.9: median + 6}
    report.add_outlook(
        OutlookColumns(
            HOSTILE[0], ts, median, median - 9, median + 9, 0.95, quantiles, np.arange(len(ts)) + 1, median
        )
    )
    (tmp_path / "out.html").write_bytes(report.render("in.csv", run.report(MAX_SERIES), forecast=forecast))
    page = visit((tmp_path / "out.html").as_uri())
    assert_fan(page)
    for text in ("2001-09-14 05:46:40", "outlook 50", "50%: 47 to 53", "80%: 44 to 56", "95%: 41 to 59"):
        assert text in page.inner_text("#charts")
    assert page.locator("#chosen canvas").count() == 2
    assert (
        "Expect 50 at 2001-09-13 06:46:40, and 50 at 2001-09-14 05:46:40 (likely 41 to 59)."
        in page.inner_text("#summary")
    )
    assert page.locator("#numbers tbody tr").count() == 24 * forecast
    page.locator("#listing").get_by_text(HOSTILE[1], exact=True).click()
    page.get_by_text("80%: ").wait_for(state="detached")
    assert page.locator("img").count() == 0


@pytest.mark.parametrize(
    ("path", "cause"), [("in.csv", "overwrite the input"), ("no/out.html", "cannot write")]
)
def test_a_report_that_cannot_be_written_is_refused(tmp_path, path, cause):
    done = backtest(tmp_path, named(["a"], 3), "--report", path)
    assert done.returncode != 0
    assert cause in done.stderr
    assert (tmp_path / "in.csv").read_text().startswith("series,ts,value")

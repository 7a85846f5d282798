"""The live page tells of the present, in headless Chromium. The numbers are those of the simulated series."""

import re
import time

import numpy as np
import pytest

from tests.web.support import CUT_OFF, site

#: How many of the first chart's pixels are green, as only the expected band is.
GREEN = """() => {
    const canvas = document.querySelector("canvas");
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((g, i) => i % 4 === 1 && g > data[i - 1] + 30 && g > data[i + 1] + 15).length;
}"""


def minutes(series, values, ago=0):
    """Entries a minute apart. The last is a little over `ago` minutes old."""
    end = int(time.time()) - 60 * ago - 5
    return [
        {"series": series, "ts": str(end - 60 * back), "value": str(value)}
        for back, value in zip(range(len(values) - 1, -1, -1), values, strict=True)
    ]


def steady(seed=0):
    return np.random.default_rng(seed).normal(500, 5, 200)


@pytest.mark.parametrize("width", [360, 1280])
def test_it_says_what_is_unusual_now_since_when_and_what_was_expected(redis_url, visit, width):
    with site(redis_url) as web:
        # It leaves next to nothing, which is unusual on any day of the week.
        outage = [*steady(), *np.random.default_rng(1).normal(20, 5, 30), 19]
        web.publish(
            minutes("orders", outage) + minutes("calm", steady()) + minutes("quit", steady(), ago=190)
        )
        page = visit(web.url, viewport={"width": width, "height": 800})
        page.get_by_text("1 series is unusual now, and 1 is silent").wait_for()
        assert page.inner_text("#health") == "Ready"
        assert page.locator("#grid bdi").all_inner_texts() == ["orders", "quit", "calm"]
        orders, quit, _ = page.locator("#grid a").all_inner_texts()
        assert re.search(r"Unusual now, since .* \(3[01] minutes ago\)", orders)
        band = re.search(r"Last value 19, \d+ seconds ago; expected ([\d.]+) to ([\d.]+)\.", orders)
        assert 400 < float(band[1]) < 495 < 505 < float(band[2]) < 600
        assert re.search(r"Silent. Last value [\d.]+, 3 hours ago", quit)
        assert page.evaluate(CUT_OFF) == []

        page.click("#grid a")
        page.get_by_text("expected for the last value").wait_for()
        assert f"expected {band[1]} to {band[2]}" in page.inner_text("#summary")
        assert page.evaluate(GREEN) > 20
        assert page.evaluate(CUT_OFF) == []
        page.locator("#list").get_by_text("calm").click()
        page.get_by_text("Not unusual now.").wait_for()
        page.locator("#list").get_by_text("quit").click()
        page.get_by_text("Stale: this series has no recent value").wait_for()
        assert "unusual now" not in page.inner_text("#summary")
        page.close()


def test_it_is_not_ready_while_the_worker_is_behind_or_frozen(redis_url, visit):
    with site(redis_url) as web:
        web.publish(minutes("calm", steady()))
        page = visit(web.url, expected="net::ERR_")
        page.get_by_text("Ready").wait_for()
        page.route(
            "**/api/status*", lambda route: route.fulfill(json=web.api("status") | {"lag_seconds": 300})
        )
        page.get_by_text("Stale: 5 minutes behind the input").wait_for()
        page.route("**/api/status*", lambda route: None)  # It is never answered.
        page.evaluate("refresh(), undefined")
        page.clock.set_system_time(time.time() + 3 * 3600)
        page.get_by_text("Stale: waiting for the worker").wait_for()
        assert page.inner_text("#grid time") == "3 hours ago"
        page.close()


def test_the_address_keeps_the_search_and_the_distance(redis_url, visit):
    with site(redis_url) as web:
        web.publish([entry for name in ("a&b 1", "a&b 2", "other") for entry in minutes(name, steady()[:20])])
        page = visit(web.url)
        page.fill("#search", "A&B")
        page.locator("#grid").get_by_text("other").wait_for(state="detached")
        page.click("#grid a[href*=search]")
        page.select_option("#ahead", label="6 hours")
        page.click("#list a[href*=ahead]:not([aria-current=true])")
        assert page.url.endswith("#search=A%26B&series=a%26b+2&ahead=6h")

        shared = visit(page.url)
        shared.locator("#summary").get_by_text("a&b 2").wait_for()
        assert (shared.input_value("#search"), shared.input_value("#ahead")) == ("A&B", "6h")
        shared.click("#back")
        shared.locator("#grid a").first.wait_for()
        assert shared.locator("#grid bdi").all_inner_texts() == ["a&b 1", "a&b 2"]
        page.close()
        shared.close()

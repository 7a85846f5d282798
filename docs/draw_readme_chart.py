"""Draws the README's chart, docs/readme-chart.png: `python docs/draw_readme_chart.py`.

It is a screenshot of `aftercast forecast --report`, for the demo's simulated orders up to three days after
their outage. It needs the `dev` extra, and Chromium on PATH.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from aftercast.cli.commands.demo.data import load_samples

PICTURE = Path(__file__).with_name("readme-chart.png")
HOURS = 19 * 24


def write_report(folder: Path) -> Path:
    (orders,) = (sample for sample in load_samples() if sample.name == "orders")
    table, report = folder / "orders.csv", folder / "orders.html"
    rows = (f"{ts.isoformat()},{value}\n" for ts, value in orders.observations[:HOURS])
    table.write_text("ts,value\n" + "".join(rows))
    command = ["aftercast", "forecast", table, "--ahead", "48h", "--report", report]
    subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
    return report


def take_screenshot(report: Path) -> None:
    """Of the first chart and its legends."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking", "--disable-component-update", "--no-proxy-server"],
            chromium_sandbox=os.geteuid() != 0,  # The sandbox cannot start as root.
        )
        page = browser.new_page(viewport={"width": 960, "height": 900})
        page.goto(report.as_uri(), wait_until="networkidle")
        legend, plot = (page.locator(f"#charts .{name}").first.bounding_box() for name in ("legend", "plot"))
        top, bottom = legend["y"] - 4, plot["y"] + plot["height"]
        area = {"x": plot["x"] - 8, "y": top, "width": plot["width"] + 16, "height": bottom - top}
        page.screenshot(path=PICTURE, clip=area)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        take_screenshot(write_report(Path(folder)))

"""The samples of the README, the guides and the clients' pages are run, as written but for the ports."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
import redis
from scipy.stats import poisson

from aftercast.stream.connection.embedded import free_port
from tests.prometheus.conftest import prometheus
from tests.servers import environment, wait_for

ROOT = Path(__file__).parents[2]
README, PRODUCERS, LIBRARY = "README.md", "docs/producers.md", "docs/python.md"
GUIDES = [
    f"docs/guides/{name}.md"
    for name in (
        "alerts",
        "backtest",
        "forecast",
        "live",
        "models",
        "orders",
        "production",
        "prometheus",
        "promotions",
        "service",
    )
]
ALERTS, BACKTEST, FORECAST, LIVE, MODELS, ORDERS, PRODUCTION, PROMETHEUS, PROMOTIONS, SERVICE = GUIDES
ACTIVATE = ". .venv/bin/activate\n"
#: The samples that wait for forecasts until they are stopped.
FOLLOWS = re.compile(r"BLOCK:? 0")


def blocks(page, language=None):
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```", (ROOT / page).read_text(), re.M | re.S)
    return [code if language else tag for tag, code in found if language in (None, tag)]


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


class Desk:
    """A new user's directory, with the README's `aftercast run` going in another terminal."""

    def __init__(self, directory):
        self.directory, self.port, self.http = directory, free_port(), f"127.0.0.1:{free_port()}"
        for folder in ("examples", "config"):
            (directory / folder).symlink_to(ROOT / folder)
        (directory / ".venv" / "bin").mkdir(parents=True)
        (directory / ".venv" / "bin" / "activate").write_text(f"PATH='{Path(sys.executable).parent}':$PATH")
        self._ports = {"6399": str(self.port), "6379": str(self.port), "127.0.0.1:9464": self.http}
        self.prometheus = self._ports["127.0.0.1:9090"] = f"127.0.0.1:{free_port()}"
        self._environment = environment(
            AFTERCAST_EMBEDDED__DIRECTORY=str(directory / "data"),
            AFTERCAST_EMBEDDED__PORT=str(self.port),
            AFTERCAST_HTTP=self.http,
            PYTHONUNBUFFERED="1",
            no_proxy="127.0.0.1",
        )
        self.db = redis.Redis.from_url(f"redis://127.0.0.1:{self.port}", protocol=2)

    def localise(self, text):
        return re.sub("|".join(map(re.escape, self._ports)), lambda found: self._ports[found[0]], text)

    def save_files(self, page):
        """Write each block that the page tells its reader to save."""
        text = (ROOT / page).read_text()
        files = re.findall(r"Save\sthis\sas\s`(.+?)`:\n\n```\w+\n(.*?)```", text, re.S)
        assert len(files) == len(blocks(page, "toml") + blocks(page, "csv") + blocks(page, "yaml"))
        for name, content in files:
            (self.directory / name).write_text(self.localise(content))

    @contextmanager
    def start(self, language, code):
        """The sample's process, and the file that holds its output."""
        runner = {
            "sh": ["bash", "-e", "-o", "pipefail", "-c"],
            "python": [sys.executable, "-c"],
            "js": ["node", "--input-type=module", "-e"],
        }[language]
        log = self.directory / f"{time.monotonic_ns()}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*runner, self.localise(code)],
                cwd=self.directory,
                env=self._environment,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            yield process, log
        finally:
            if process.poll() is None:
                os.killpg(process.pid, 15)
            process.wait(30)

    def run(self, language, code):
        """The output of a sample that must succeed. One that follows is fed until it has shown a forecast."""
        with self.start(language, code) as (process, log):
            if FOLLOWS.search(code):
                wait_for(lambda: process.poll() is not None or "cpu.fed" in log.read_text() or self._feed())
                assert re.search(r"cpu\.fed\b.*\b77\b", log.read_text(), re.S), log.read_text()
            else:
                assert process.wait(120) == 0, log.read_text()
        text = log.read_text()
        assert not re.search(r"^(ERR|WRONGTYPE)|Warning", text, re.M), (
            text
        )  # redis-cli exits with 0 regardless.
        if promised := re.search(r"(?:print|log)\(.*\);? +(?:#|//) (.+)", code):
            assert text.strip() == promised[1]
        return text

    def get(self, path, address=None):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), opener.open(f"http://{address or self.http}{path}", timeout=10) as reply:
            return reply.read().decode()
        return ""

    def settle(self):
        """Wait as a person does between commands: until the worker has served what was sent."""
        wait_for(lambda: self._added("forecasts") + self._added("rejected") == self._added("observations"))
        assert self.db.xrange("rejected") == []

    def _added(self, key):
        return self.db.xinfo_stream(key)["entries-added"] if self.db.exists(key) else 0

    def _feed(self):
        self.db.xadd("observations", {"series": "cpu.fed", "value": 77})
        time.sleep(0.05)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("desk"))
    (run,) = (code for code in blocks(README, "sh") if code.startswith("aftercast run"))
    with desk.start("sh", f"{ACTIVATE}exec {run}") as (process, log), desk.db:
        wait_for(lambda: process.poll() is not None or desk.get("/readyz"), 120)
        assert f"redis://127.0.0.1:{desk.port}" in log.read_text()
        assert process.poll() is None, log.read_text()
        yield desk


def test_no_block_is_left_out_by_the_tests_below():
    assert blocks(README) == ["sh"] * 6
    assert re.findall(r"^\w+ \w+", blocks(README, "sh")[0], re.M) == ["make demo", "make test"]
    assert sorted(ROOT.glob("docs/guides/*.md")) == [ROOT / guide for guide in GUIDES]
    assert {tag for guide in GUIDES for tag in blocks(guide)} == {
        "sh",
        "toml",
        "csv",
        "yaml",
        "text",
        "python",
    }
    assert set(blocks(LIVE)) == {"sh"}
    assert all(code.startswith(("redis-cli", "aftercast")) for code in blocks(LIVE, "sh"))
    # tests/stream/worker/test_producers.py has the page's mappings.
    assert set(blocks(PRODUCERS)) == {"sh", "python", "js", "toml", "json", "yaml", "properties"}
    assert set(blocks(LIBRARY)) == {"python"}


def test_the_page_on_seasons_finds_its_period(capsys):
    exec(*blocks("docs/seasons.md", "python"), {})
    assert capsys.readouterr().out == "[10.0, 30.0, 20.0, 70.0]\n"


def test_the_readme_leads_from_a_file_to_a_report_and_to_the_live_page(desk):
    _, forecast, backtest, _, publish, _ = blocks(README, "sh")
    assert forecast == ACTIVATE + blocks(FORECAST, "sh")[0]  # The guide's test runs it.
    desk.run("sh", backtest)
    assert "elnino" in (desk.directory / "report.html").read_text()
    activate, *commands = publish.splitlines()
    for command in commands:
        shown = desk.run("sh", f"{activate}\n{command}")
        desk.settle()
    assert "co2" in shown
    assert "weight" in shown
    path = re.search(r"<http://127\.0\.0\.1:9464(/.*?)>", (ROOT / README).read_text())[1]
    assert "<html" in desk.get(path)


def test_the_forecast_guide_works_and_names_the_real_columns(desk):
    table, _, scores = (desk.run("sh", ACTIVATE + code) for code in blocks(FORECAST, "sh"))
    assert re.findall(r"^bread +2025-06-(\d\d)", table, re.M) == [f"{day:02}" for day in range(1, 31)]
    assert "ice_cream" in (desk.directory / "forecast.html").read_text()
    assert (desk.directory / "june.csv").read_text().splitlines()[0].endswith(",q0.1,q0.9,mean")
    (heading,) = re.findall(r"^outlook steps.*", scores, re.M)
    for column in re.findall(r"^\| `(.+?)`", (ROOT / FORECAST).read_text(), re.M):
        assert column in table.splitlines()[0] + heading


def test_the_backtest_guide_works_and_quotes_the_real_scores(desk):
    need("jq")
    table, ahead, scores = (desk.run("sh", ACTIVATE + code) for code in blocks(BACKTEST, "sh"))
    (quoted,) = blocks(BACKTEST, "text")
    assert set(quoted.splitlines()) <= set(table.splitlines())
    assert "steps ahead" in ahead
    assert (desk.directory / "forecasts.csv").exists()
    assert '"name": "after"' in scores


def test_the_models_guide_works(desk):
    desk.save_files(MODELS)
    trial, own = (desk.run("sh", ACTIVATE + code) for code in blocks(MODELS, "sh"))
    assert "mean (shadow)" in trial
    assert "planner" in own


def test_the_live_guide_gives_the_commands_that_the_readme_test_runs():
    def commands(page):
        return set(re.findall(r"^(aftercast .*?) *(?:#.*)?$", "".join(blocks(page, "sh")), re.M))

    assert commands(LIVE) <= commands(README)


def test_the_production_guide_works(tmp_path):
    for program in ("redis-server", "curl"):
        need(program)
    desk = Desk(tmp_path)
    desk.save_files(PRODUCTION)
    server, check, run, probe, export = blocks(PRODUCTION, "sh")
    with desk.start("sh", f"exec {server}") as (_, log):
        wait_for(lambda: "Ready to accept" in log.read_text())
        assert not re.search("^(warning|error)", desk.run("sh", ACTIVATE + check), re.M)
        with desk.start("sh", f"{ACTIVATE}exec {run}") as (process, log):
            wait_for(lambda: process.poll() is not None or desk.get("/readyz"), 120)
            assert process.poll() is None, log.read_text()
            assert "ok" in desk.run("sh", probe)
            desk.run("sh", ACTIVATE + export)
    assert (tmp_path / "backup.state").exists()


def test_the_service_guide_gives_a_rate_a_month_of_history_and_a_bounded_percentage(tmp_path):
    desk = Desk(tmp_path)
    desk.save_files(SERVICE)
    run, *steps = blocks(SERVICE, "sh")
    with desk.start("sh", f"{ACTIVATE}exec {run}") as (process, log), desk.db:
        wait_for(lambda: process.poll() is not None or desk.get("/readyz"), 120)
        assert process.poll() is None, log.read_text()
        _, late, _, tomorrow = (desk.run("sh", ACTIVATE + code) for code in steps)
        requests = json.loads(desk.db.hget("latest", "web.requests_total"))
        outlook = json.loads(desk.get("/api/outlook?series=web.cpu_percent&ahead=7d"))
    assert "--backfill" in late
    assert "lower" in tomorrow
    # The first reading gives no rate. And if a step ends between the two files, they overlap by one.
    assert requests["n"] in (30 * 288 - 1, 30 * 288 - 2)
    assert 100 < requests["forecast"] < 7000
    assert (min(outlook["lower"]), max(outlook["upper"])) == (0, 100)


def test_the_promotions_guide_leads_to_a_forecast_and_a_what_if(tmp_path):
    desk = Desk(tmp_path)
    desk.save_files(PROMOTIONS)
    _, explained, scored, what_if = (desk.run("sh", ACTIVATE + code) for code in blocks(PROMOTIONS, "sh"))
    planned, changed = (
        {day: float(number) for day, number in re.findall(r"2025-06-(\d\d) +\d+ +([\d.]+)", text)}
        for text in (explained, what_if)
    )
    # The shop sells 190 on a Tuesday and 210 on a Thursday, and half as much again with a promotion.
    assert [planned[day] for day in ("03", "09", "10", "12")] == pytest.approx([285, 0, 190, 210], rel=0.05)
    assert changed["12"] == pytest.approx(315, rel=0.05)
    assert "effect.promo" in explained
    assert "warning" not in explained + what_if
    with_them, without = map(float, re.findall(r"^ *4-7 +\d+ +([\d.]+)", scored.replace("–", "-"), re.M))
    assert with_them < 0.5 * without
    desk.run("python", *blocks(PROMOTIONS, "python"))


def test_the_orders_guide_leads_to_quantities_in_a_workbook(tmp_path):
    desk = Desk(tmp_path)
    *_, scored = (desk.run("sh", ACTIVATE + code) for code in blocks(ORDERS, "sh"))
    head, *rows = openpyxl.load_workbook(tmp_path / "order.xlsx").active.values
    order = {row[0]: dict(zip(head, row, strict=True)) for row in rows}
    assert {(row["ts"], row["steps"]) for row in order.values()} == {(datetime(2025, 6, 1), 28)}
    # Hinges are ordered singly, at 0.3 a day. SciPy gives the Poisson quantile.
    assert order["hinge"]["q0.95"] == pytest.approx(poisson.ppf(0.95, 0.3 * 28), abs=2)
    assert order["screw"]["mean"] == pytest.approx(28 * 6 * 10.5, rel=0.1)
    assert "total per all" in scored


def test_the_prometheus_guide_leads_to_a_forecast(desk, tmp_path):
    follow, show = blocks(PROMETHEUS, "sh")
    with prometheus(tmp_path) as address:
        follow = follow.replace("127.0.0.1:9090", address).replace("5s", "1s")
        with desk.start("sh", f"{ACTIVATE}exec {follow}") as (_, log):
            wait_for(lambda: json.loads(desk.db.hget("latest", "scrape") or '{"n": 0}')["n"] > 1)
    assert "scrape is loaded up to" in log.read_text()
    assert "forecast" in desk.run("sh", ACTIVATE + show)
    assert blocks(PROMETHEUS, "text")[0] in (ROOT / "config/compose.toml").read_text()


def test_the_alerts_guide_leads_to_firing_prometheus_alerts(tmp_path):
    need("prometheus")
    desk = Desk(tmp_path)
    desk.save_files(ALERTS)
    run, publish, backtest, watch = blocks(ALERTS, "sh")

    def firing():
        alerts = (
            json.loads(desk.get("/api/v1/alerts", desk.prometheus) or "{}").get("data", {}).get("alerts", [])
        )
        on = [alert for alert in alerts if alert["state"] == "firing"]
        return sorted(f"{alert['labels']['alertname']:<21}{alert['annotations']['summary']}" for alert in on)

    with desk.start("sh", f"{ACTIVATE}exec {run}") as (process, log), desk.start("sh", f"exec {watch}"):
        wait_for(lambda: process.poll() is not None or desk.get("/readyz"), 120)
        assert process.poll() is None, log.read_text()
        desk.run("sh", ACTIVATE + publish)
        listed = desk.run("sh", ACTIVATE + backtest)
        wait_for(lambda: len(firing()) >= 2)
        found = firing()
    for alert, promised in zip(found, blocks(ALERTS, "text")[0].splitlines(), strict=True):
        assert alert.startswith(promised)
    assert 9 <= int(re.search(r"in (\d+)h", found[1])[1]) <= 14
    assert "2 unusual episodes" in listed


@pytest.mark.parametrize("page", [README, LIVE])
def test_the_redis_cli_commands_work(desk, page):
    need("redis-cli")
    commands = re.findall(r"^redis-cli .*", "".join(blocks(page, "sh")), re.M)
    assert commands
    for command in commands:
        output = desk.run("sh", command)
        desk.settle()
        if "HGET" in command:
            assert json.loads(output)["value"] == 41.5


@pytest.mark.parametrize("page", [PRODUCERS, LIBRARY])
def test_the_python_samples_work(desk, page):
    for code in blocks(page, "python"):
        assert desk.run("python", code).strip(), code
        desk.settle()


def test_the_node_recipes_work(desk):
    need("node")
    need("npm")
    (desk.directory / "package.json").write_text("{}")
    (install,) = blocks(PRODUCERS, "sh")
    with desk.start("sh", install) as (process, log):
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
        if process.poll() != 0:
            pytest.skip(f"npm could not install the redis package: {log.read_text()[-200:]}")
    publish_and_follow, partition = blocks(PRODUCERS, "js")
    desk.run("js", publish_and_follow)
    desk.settle()
    assert json.loads(desk.db.hget("latest", "cpu"))["value"] == 42.2
    if "function" not in desk.run("js", 'import zlib from "node:zlib"; console.log(typeof zlib.crc32)'):
        pytest.skip("the partition recipe needs Node 20.15; the other recipes passed")
    desk.run("js", partition)

"""`aftercast demo`, run as a user runs it, and its screen."""

import io
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import redis
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from aftercast.cli.commands.demo import view
from aftercast.cli.commands.demo.board import Board
from aftercast.cli.commands.demo.chart import FanChart
from aftercast.cli.commands.demo.data import interleave, load_samples
from aftercast.cli.commands.demo.spotlight import Spotlight
from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.outlook.result import OutlookColumns
from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.kernel_loader import OUTLOOK_KERNELS


@contextmanager
def running_demo(tmp_path, *flags, **variables):
    """Yield the process, with the Redis port and the metrics address that it printed."""
    command = [sys.executable, "-m", "aftercast", "demo", "--seconds", "1", *flags]
    env = os.environ | {"TMPDIR": str(tmp_path)} | variables
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            port = re.search(r"redis-cli -p (\d+) XADD observations", process.stdout.readline())[1]
            assert re.fullmatch(r"Page +http://127.0.0.1:\d+/\n", process.stdout.readline())
            yield process, int(port), re.search(r"http://\S+/metrics", process.stdout.readline())[0]
        finally:
            process.kill()


def read_until(process, wanted):
    assert any(wanted in line for line in iter(process.stdout.readline, "")), f"no line has {wanted!r}"


def test_the_demo_ends_by_itself_with_a_score_for_every_series(tmp_path):
    with running_demo(tmp_path, AFTERCAST_REDIS="not even a URL") as (process, _, _):
        output = process.stdout.read()
        assert process.wait() == 0
    assert "\x1b" not in output
    rows = re.findall(r"^(\w+) +([\d,]+) +[\d.]+ +([\d.]+) +[\d.]+%", output, re.MULTILINE)
    counts = {name: int(n.replace(",", "")) for name, n, _ in rows}
    assert counts == {sample.name: len(sample.observations) for sample in load_samples()}
    assert np.mean([float(rmse) for *_, rmse in rows]) < 1
    assert re.findall(r"^Anomaly in (.+?): 0, where", output, re.MULTILINE) == [
        "orders at 2025-03-18T12:00:00Z"
    ]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_staying_demo_shows_what_the_user_adds_and_cleans_up(tmp_path, stop):
    total = len(interleave(load_samples()))
    with ExitStack() as stack:
        with suppress(OSError):  # The usual port is taken, by us or by someone else.
            stack.enter_context(socket.create_server(("127.0.0.1", 9464)))
        process, port, metrics = stack.enter_context(running_demo(tmp_path, "--stay"))
        read_until(process, f"{total:,} of {total:,}")
        with redis.Redis("127.0.0.1", port) as client:
            client.xadd("observations", {"series": "[bold]mine", "value": "41.5"})
        read_until(process, "[bold]mine: next forecast 41.5")
        with build_opener(ProxyHandler({})).open(metrics, timeout=10) as reply:
            assert re.search(r"^aftercast_observations_total [1-9]", reply.read().decode(), re.MULTILINE)
        process.send_signal(stop)
        read_until(process, "RMSE/naive")
        assert process.wait(30) == 0
    assert not list(tmp_path.iterdir())
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_the_series_equal_those_of_statsmodels_loaders():
    from statsmodels.datasets import co2, elec_equip, elnino, macrodata, sunspots

    expected = {
        "co2": co2.load().data["co2"].dropna(),
        "elnino": elnino.load().data.drop(columns="YEAR").to_numpy().ravel(),
        "equipment": elec_equip.load().data.iloc[:, 0],
        "gdp": macrodata.load().data["realgdp"],
        "sunspots": sunspots.load().data["SUNACTIVITY"],
    }
    for sample in load_samples()[: len(expected)]:
        days, values = zip(*sample.observations, strict=True)
        np.testing.assert_allclose(np.array(values, float), expected[sample.name])
        assert list(days) == sorted(set(days))
        if hasattr(index := getattr(expected[sample.name], "index", None), "date"):
            assert list(days) == list(index.date)


def entry(series, value, forecast, lower="NaN", upper="NaN"):
    models = json.dumps({"a model with a very long name indeed": {"forecast": 1, "weight": 1}})
    numbers = {"value": value, "forecast": forecast, "lower": lower, "upper": upper, "ts": -8e12, "n": 1}
    return {"series": series, "leader": "naive", "models": models} | {k: str(v) for k, v in numbers.items()}


def test_a_value_is_scored_against_the_forecast_published_before_it():
    board = Board({"a": "A"}, total=3)
    for step in [(10, 13, 12, 15), (14, 12, 11, 13), (11, 99, 0, 999)]:
        score = board.add(entry("a", *step)).score
    # Our errors are 1 and −1; the naive forecast's are 4 and −3.
    assert score.relative_mae == pytest.approx(2 / 7)
    assert score.relative_rmse == pytest.approx((2 / 25) ** 0.5)
    assert score.coverage == 1


def screen_lines(board, name, values, ts, width=80, height=24):
    """The screen while the worker holds these values of the charted series."""
    engine = Driver(Settings())
    engine.process(Batch([name] * len(values), np.array(values, float), ts, np.full(len(ts), 2e12)))
    assert OUTLOOK_KERNELS.ready(300)
    featured = Spotlight(board, Status(engines={0: engine})).featured()
    console = Console(file=io.StringIO(), width=width, height=height)
    hints = [Text("try"), Text("page"), Text("metrics")]
    console.print(view.screen(board, featured, 3, hints, width, height))
    return console.file.getvalue().splitlines()


@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 12), (30, 24), (200, 50)])
@pytest.mark.parametrize("count", [1, 130])
def test_the_screen_fits_the_terminal_and_names_stay_text(width, height, count):
    titles = {sample.name: sample.title for sample in load_samples()}
    board, values = Board(titles, total=1000), -1.2345e30 * np.arange(count)
    for name in [*titles, *(f"{i}温度" * 30 for i in range(20)), "[b]\x1b[2J\n"]:
        for value in values:
            board.add(entry(name, value, 1e30, -1e31, 1e31))
    lines = screen_lines(board, name, values, np.full(count, np.nan), width, height)
    assert len(lines) <= height
    assert max(map(cell_len, lines)) <= width
    assert any(line.startswith("[b]\\x1b") for line in lines)


def test_the_screen_dates_the_last_value_and_the_end_of_the_fan():
    days = np.arange(np.datetime64("2024-01-01"), np.datetime64("2024-04-01"))
    values = np.random.default_rng(1).normal(50, 5, len(days))
    ts = days.astype("datetime64[us]").astype(float)
    lines = screen_lines(Board({"a": "A"}, total=1), "a", values, ts)
    (dates,) = (line for line in lines if "┘" in line)
    assert dates.split()[1:] == ["2024-03-31┘", "2024-04-24"]
    canvas, now = lines[3 : lines.index(dates)], dates.index("┘") + 1
    assert not any("░" in line[:now] for line in canvas)
    assert any("░" in line[now:] for line in canvas)


def test_the_chart_puts_the_past_the_median_and_each_band_at_its_height():
    def level(value):
        return np.full(4, float(value))

    outlook = OutlookColumns(
        "a",
        level(0),
        level(5),
        level(0),
        level(10),
        0.95,
        {0.25: level(2), 0.75: level(8)},
        np.arange(1, 5),
        level(5),
    )
    lines = [line.plain for line in FanChart(np.full(30, 10.0), outlook, 4, 12, 5).lines()]
    assert [line[0] for line in lines] == ["⠉", " ", " ", " ", " "]
    assert [line[-1] for line in lines] == ["░", "▒", "⠤", "▒", "░"]


def test_the_chart_draws_the_past_while_the_outlook_compiles():
    lines = [line.plain for line in FanChart(np.array([1.0, np.nan, 1.0] * 9), None, 4, 12, 3).lines()]
    assert lines == [" " * 12, "⠤" * 8 + " " * 4, " " * 12]

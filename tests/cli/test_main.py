"""The command line as a whole, and its log."""

import json
import subprocess
import sys
from importlib.metadata import version

import pytest


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8", check=True)


def test_help_lists_every_command(aftercast):
    text = aftercast("--help").stdout
    assert {"run", "demo", "forecast", "backtest", "stability", "publish", "watch", "show"} <= set(
        text.split()
    )
    assert "completion" not in text


def test_version_is_the_installed_one(aftercast):
    assert aftercast("--version").stdout == f"aftercast {version('aftercast')}\n"


def test_help_imports_nothing_heavy():
    code = "import sys, aftercast.cli as c\ntry: c.app(['--help'])\nfinally: print(*sys.modules)"
    loaded = set(python(code).stdout.split())
    assert "aftercast.cli.commands.watch" in loaded
    assert not loaded & {"numpy", "numba", "pydantic", "redis", "statsmodels"}


@pytest.mark.parametrize("command", [["run"], ["backtest", "-"], ["publish", "-"], ["watch"], ["show", "a"]])
def test_bad_settings_stop_start_up_naming_the_key(aftercast, tmp_path, command):
    (tmp_path / "a.toml").write_text("[[profile]]\nseason = 0")
    assert "profile[0].season" in aftercast(*command, "--config", "a.toml", status=2).stderr


def logged(log_format):
    code = f"""
import logging
from aftercast.cli.logs import configure_logging
from aftercast.settings import Settings
configure_logging(Settings(log_format={log_format!r}))
log = logging.getLogger("aftercast.test")
log.debug("too fine")
log.info("series %s at %s", 'a"b\\n\\x1b[31m温度', "redis://me:p@ss@localhost?password=pass&db=1")
"""
    (line,) = python(code).stderr.splitlines()
    return line


def test_a_plain_log_record_is_one_line_without_escape_codes_or_passwords():
    assert logged("plain").endswith(r'series a"b\n\x1b[31m温度 at redis://me:***@localhost?password=***&db=1')


def test_a_json_log_record_keeps_the_text_but_not_passwords():
    record = json.loads(logged("json"))
    assert record["level"] == "info"
    assert record["message"] == 'series a"b\n\x1b[31m温度 at redis://me:***@localhost?password=***&db=1'


def test_the_worker_loads_no_reader_of_files():
    code = "import sys, aftercast.cli, aftercast.stream.worker.supervisor, aftercast.web.server\n"
    code += "from aftercast.engine.core import prepare\nfrom aftercast.settings import Settings\n"
    loaded = subprocess.check_output(
        [sys.executable, "-c", code + "prepare(Settings()); print(*sys.modules)"], text=True
    )
    assert {"pyarrow", "python_calamine", "pandas"}.isdisjoint(loaded.split())

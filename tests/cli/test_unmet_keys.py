"""The commands that read a file name the profile keys that they cannot honour."""

import re

import pytest
from typer.testing import CliRunner

from aftercast.cli import app

CONFIG = """[[profile]]
timezone = "Europe/Berlin"
tolerance = { mae = 5 }
outlook = { ahead = 3 }
floor = 10
limit = { below = 5, within = "8d" }
"""


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("backtest", {"limit", "outlook", "timezone", "limit.within"}),
        ("forecast --report r.html", {"limit", "outlook", "timezone", "limit.within"}),
        ("forecast", {"limit", "outlook", "tolerance", "timezone"}),
        ("stability", {"limit", "outlook", "tolerance", "timezone", "floor"}),
    ],
)
def test_each_is_named_and_the_command_goes_on(tmp_path, monkeypatch, command, named):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(CONFIG)
    (tmp_path / "a.csv").write_text("value\n" + "".join(f"{20 + k * k % 7}\n" for k in range(12)))
    result = CliRunner().invoke(app, [*command.split(), "a.csv", "--config", "a.toml"])
    assert set(re.findall(r"^warning: profile '\*'[^:]*: (\S+):", result.stderr, re.M)) == named
    assert result.exit_code == (command == "stability")  # It needs more values.

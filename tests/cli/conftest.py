import io
import subprocess

import pandas as pd
import pytest
from typer.testing import CliRunner

from aftercast.cli import app
from tests.servers import COMMAND, environment
from tests.stream.conftest import start_worker  # noqa: F401


@pytest.fixture
def aftercast(tmp_path):
    """Runs a command in the test's directory, away from any embedded server of the developer's."""

    def run(*arguments, stdin="", status=0):
        done = subprocess.run(
            [*COMMAND, *map(str, arguments)],
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            cwd=tmp_path,
            env=environment(AFTERCAST_EMBEDDED__DIRECTORY=str(tmp_path / "embedded")),
            timeout=180,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in this process, which is quick."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("aftercast.cli.logs.configure_logging", lambda _: None)  # It would outlast the test.

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return run


def forecast(run, *arguments):
    result = run("forecast", *arguments, "--out", "-")
    return pd.read_csv(io.StringIO(result.stdout)), result.stderr

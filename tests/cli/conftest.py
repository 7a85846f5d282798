import subprocess

import pytest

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

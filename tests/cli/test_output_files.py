"""A command that fails leaves the file that was there."""

import resource
import subprocess

import pytest

from tests.servers import COMMAND, environment

VALUES = "value\n" + "".join(f"{day % 7}\n" for day in range(40))


@pytest.mark.parametrize(
    ("arguments", "rows", "room", "message"),
    [
        ("backtest --out", VALUES, 500, "cannot write old: File too large"),
        ("forecast --report", VALUES, 500, "cannot write old: File too large"),
        ("backtest --out", "series,ts,value\na,2999-01-01,1\n", None, "no usable rows"),
        ("forecast --ahead 14d --out", VALUES, None, "no forecast for"),
    ],
    ids=["out", "report", "no rows", "no forecast"],
)
def test_a_failed_command_keeps_the_old_file(tmp_path, arguments, rows, room, message):
    (tmp_path / "in.csv").write_text(rows)
    (tmp_path / "old").write_text("kept")
    command = [*COMMAND, *arguments.split(), "old", "in.csv"]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=environment(PYTHONDONTWRITEBYTECODE="1"),
        capture_output=True,
        text=True,
        preexec_fn=room and (lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))),
    )
    assert done.returncode == 1
    assert message in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"in.csv": rows, "old": "kept"}

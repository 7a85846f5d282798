"""A command that fails leaves the file that was there, and one that waits to write can be stopped."""

import resource
import signal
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


def test_a_parquet_file_that_fills_the_disk_before_its_last_rows_says_so(tmp_path):
    (tmp_path / "in.csv").write_text(VALUES + "".join(f"{row * row % 997}\n" for row in range(70_000)))
    done = subprocess.run(
        [*COMMAND, "backtest", "in.csv", "--out", "out.parquet"],
        cwd=tmp_path,
        env=environment(PYTHONDONTWRITEBYTECODE="1"),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)),
    )
    assert done.stderr.endswith("error: cannot write out.parquet: File too large\n")


def test_ctrl_c_stops_a_backtest_whose_output_is_not_being_read(tmp_path):
    (tmp_path / "in.csv").write_text(VALUES + "1\n2\n" * 10_000)
    with subprocess.Popen(
        [*COMMAND, "backtest", tmp_path / "in.csv", "--out", "-"],
        env=environment(),
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.read(500_000)  # By now, each batch's output is more than the pipe holds.
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130

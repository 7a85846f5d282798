"""A file is written whole or not at all. Expected are the old bytes, or what a plain `open` would leave."""

import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from aftercast.writing import whole_file

NOBODY = 65534
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    return path


def write(path, text=b"new", **keys):
    with whole_file(path, **keys) as file:
        file.write(text)


def write_in_a_process(folder, before="", inside="file.write(b'newer')", path="out", **keys):
    """As a user without root's rights, to whom the folder belongs."""
    program = f"""
import os, pathlib, resource, signal, sys
from aftercast.writing import whole_file
if os.geteuid() == 0:
    os.chown(".", {NOBODY}, {NOBODY}); os.setgid({NOBODY}); os.setuid({NOBODY})
{before}
with whole_file(pathlib.Path({path!r})) as file:
    {inside}
"""
    return subprocess.run([sys.executable, "-c", program], cwd=folder, stderr=subprocess.PIPE, **keys)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("folder_mode", [0o755, 0o555], ids=["writable", "unwritable"])
@pytest.mark.parametrize(
    ("failure", "status"),
    [
        ("1 / 0", 1),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (4, 4))", 1),
        *((f"signal.raise_signal({n})", -n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)),
    ],
    ids=["error", "full", "SIGINT", "SIGTERM", "SIGHUP"],
)
def test_a_failure_leaves_the_old_file_and_no_other(old, folder_mode, failure, status):
    old.chmod(0o666)
    before = f"os.chmod('.', {folder_mode}); signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    inside = f"file.write(b'half'); file.flush(); {failure}; file.write(b'rest')"
    assert write_in_a_process(old.parent, before, inside).returncode == status
    assert contents(old.parent) == {"out": b"old"}


@pytest.mark.parametrize("text", [b"n", b"newer"])
def test_a_writable_file_in_an_unwritable_folder_is_written(old, text):
    old.chmod(0o666)
    write_in_a_process(old.parent, "os.chmod('.', 0o555)", f"file.write({text})", check=True)
    assert contents(old.parent) == {"out": text}


def test_a_disk_that_fills_while_a_file_is_overwritten_leaves_it_as_it_was(old):
    old.chmod(0o666)
    inside = "file.write(b'newer'); file.flush(); resource.setrlimit(resource.RLIMIT_FSIZE, (4, 4))"
    assert b"too large" in write_in_a_process(old.parent, "os.chmod('.', 0o555)", inside).stderr
    assert contents(old.parent) == {"out": b"old"}


def test_a_read_only_file_is_refused(old):
    old.chmod(0o444)
    assert b"Permission denied: 'out'" in write_in_a_process(old.parent).stderr
    assert contents(old.parent) == {"out": b"old"}


@as_root
def test_a_file_keeps_its_owner_whoever_writes_it(old):
    os.chown(old, 1234, 5678)
    old.chmod(0o666)
    write(old)
    write_in_a_process(old.parent, check=True)
    assert (old.stat().st_uid, old.stat().st_gid, contents(old.parent)) == (1234, 5678, {"out": b"newer"})


def test_an_old_file_keeps_its_mode_and_a_new_one_gets_the_usual_one_unless_private(old, tmp_path):
    usual = stat.S_IMODE(old.stat().st_mode)
    old.chmod(0o640)
    os.utime(old, (0, 0))
    for name, private, mode in [("out", True, 0o640), ("new", False, usual), ("private", True, 0o600)]:
        write(path := tmp_path / name, private=private)
        assert stat.S_IMODE(path.stat().st_mode) == mode
    assert old.stat().st_mtime > 0


@pytest.mark.parametrize("target", ["out", "absent", "x" * 255])
def test_links_are_followed(old, tmp_path, target):
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "second").symlink_to(f"../{target}")
    (first := tmp_path / "first").symlink_to("links/second")
    write(first)
    assert first.is_symlink()
    assert (tmp_path / target).read_bytes() == b"new"


def test_an_error_names_the_path_that_was_given(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for path in (tmp_path / "loop", tmp_path / "no" / "out", tmp_path / ("x" * 256), tmp_path):
        with pytest.raises(OSError, match=f"{path}'$"):
            write(path)


def test_a_pipe_is_written_to_and_any_thread_may_write(old, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        pool.submit(write, pipe)
        assert pipe.read_bytes() == b"new"
        pool.submit(write, old).result()
    assert pipe.is_fifo()
    assert old.read_bytes() == b"new"


def test_standard_output_stays_the_file_that_the_shell_opened(old):
    old.chmod(0o666)
    with old.open("r+b") as opened:
        write_in_a_process(old.parent, path="/dev/stdout", stdout=opened, check=True)
        assert opened.read() == b"newer"
    write_in_a_process(old.parent, path="/dev/null", check=True)

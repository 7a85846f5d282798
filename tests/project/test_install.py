"""Aftercast works outside the checkout, however it was installed. Run by `make test-install`."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from datetime import datetime
from pathlib import Path

import pytest
from openpyxl import Workbook

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
CLEAN = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("AFTERCAST_", "NUMBA_", "PYTHONPATH"))
}


def run(*command, cwd, env=CLEAN):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def lowest_versions():
    """Each direct dependency at its lower bound. What those need in turn is left to be the newest."""
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [f"{found[1]}=={found[2]}" for one in needed if (found := re.match(r"([\w-]+).*?>=([\d.]+)", one))]


def test_a_wheel_works_with_the_lowest_versions_that_it_allows(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=ROOT)  # By way of the source archive.
    (wheel,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run("venv/bin/pip", "install", "--no-compile", *lowest_versions(), wheel, cwd=tmp_path)
    assert "--ahead SPAN" in run("venv/bin/aftercast", "forecast", "--help", cwd=tmp_path)
    book = Workbook()
    for row in range(30):
        book.active.append([datetime(2024, 1, 1 + row), row % 7])
    book.save(tmp_path / "days.xlsx")
    flags = ("--timezone", "Europe/Berlin", "--ahead", "2", "--out", "-")
    assert "days,2024-02-01T00:00:00+01:00,2," in run(
        "venv/bin/aftercast", "forecast", "days.xlsx", *flags, cwd=tmp_path
    )
    assert re.search(
        r"^sunspots +309 ", run("venv/bin/aftercast", "demo", "--seconds", "1", cwd=tmp_path), re.M
    )


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url_installs_every_file_of_the_package(tmp_path):
    pip = (sys.executable, "-m", "pip", "install", "--no-compile", "--no-deps")
    run(*pip, "--target", tmp_path, f"git+{ROOT.as_uri()}", cwd=tmp_path)
    committed = run("git", "ls-tree", "-r", "--name-only", "HEAD:worker", cwd=ROOT).split()
    installed = [str(path.relative_to(tmp_path)) for path in files_under(tmp_path / "aftercast")]
    assert sorted(installed) == sorted(committed)
    assert (tmp_path / "bin" / "aftercast").exists()


class Image:
    """The Dockerfile's steps, run on this machine with /opt moved under a directory of ours."""

    def __init__(self, root):
        text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").replace("/opt/", f"{root}/opt/")
        self.steps = [line.split(maxsplit=1) for line in text.splitlines() if line[:1].isupper()]
        python = root / "bin" / "python"
        python.parent.mkdir()
        python.symlink_to(Path(sys.executable).resolve())
        self.env = CLEAN | {"PATH": f"{python.parent}:{CLEAN['PATH']}", "PIP_COMPILE": "0"}
        for instruction, rest in self.steps:
            if instruction == "ENV":
                self.env |= dict(pair.split("=") for pair in rest.replace("$PATH", "{}").split())
        self.env["PATH"] = self.env["PATH"].format(f"{python.parent}:{CLEAN['PATH']}")

    def build(self):
        """Run the build stage, then delete its sources, as the last stage leaves them behind."""
        admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
        first = self.steps.index(["FROM", "base AS build"]) + 1
        for instruction, rest in self.steps[first:]:
            if instruction == "FROM":
                break
            if instruction == "WORKDIR":
                workdir = Path(rest)
                workdir.mkdir(parents=True)
            elif instruction == "COPY":
                *sources, target = rest.split()
                for source in sources:
                    assert source in admitted, f".dockerignore leaves {source} out"
                    if (ROOT / source).is_dir():
                        ignore = shutil.ignore_patterns("__pycache__")
                        shutil.copytree(ROOT / source, workdir / target, ignore=ignore)
                    else:
                        shutil.copy(ROOT / source, workdir / target)
            else:
                assert instruction == "RUN", f"this test cannot follow {instruction}"
                run("sh", "-c", rest, cwd=workdir, env=self.env)
        shutil.rmtree(workdir)

    def command(self, instruction):
        rest = dict(self.steps)[instruction]
        return json.loads(rest[rest.index("[") :])


def files_under(directory):
    return {path: path.stat().st_mtime_ns for path in Path(directory).rglob("*") if path.is_file()}


def test_the_image_steps_give_a_healthy_worker_that_compiles_nothing(tmp_path):
    image = Image(tmp_path)
    image.build()
    kernels = files_under(image.env["NUMBA_CACHE_DIR"])
    assert kernels

    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    env = image.env | {"AFTERCAST_HTTP": address, "HOME": str(tmp_path), "XDG_DATA_HOME": str(tmp_path)}

    def healthy():
        return subprocess.run(image.command("HEALTHCHECK"), env=env, capture_output=True).returncode == 0

    assert not healthy()
    worker = subprocess.Popen(image.command("ENTRYPOINT") + image.command("CMD"), cwd=tmp_path, env=env)
    try:
        deadline = time.monotonic() + 120
        while not healthy():
            assert worker.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.2)
        run("aftercast", "demo", "--seconds", "1", cwd=tmp_path, env=env)
    finally:
        worker.terminate()
        code = worker.wait(60)
    assert code == 0
    assert files_under(image.env["NUMBA_CACHE_DIR"]) == kernels

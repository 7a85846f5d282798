"""Set-up on a fresh machine."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def test_too_old_a_python_is_named_before_anything_is_installed(tmp_path):
    old = tmp_path / "python3"
    old.write_text('#!/bin/sh\n[ "$1" = -V ] && echo "Python 3.9.2"\n')
    old.chmod(0o755)
    command = ["make", "demo", f"PYTHON={old}", f"VENV={tmp_path / 'venv'}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=30)
    assert done.returncode != 0
    assert re.search(r"needs Python 3\.11 or newer; .* is Python 3\.9\.2", done.stderr)
    assert not (tmp_path / "venv").exists()


def run_ci(directory, **scripts):
    """`.ci/run` on a PATH of stand-ins, with no apt-get. `make` prints its arguments."""
    for name in ("bash", "cat", "dirname", "mktemp", "rm"):
        (directory / name).symlink_to(shutil.which(name))
    for name, body in ({"make": 'echo make "$@"'} | scripts).items():
        (directory / name).write_text(f"#!/bin/sh\n{body}\n")
        (directory / name).chmod(0o755)
    env = {"PATH": str(directory), "TMPDIR": str(directory)}
    return subprocess.run([ROOT / ".ci/run"], env=env, capture_output=True, text=True, timeout=30)


@pytest.mark.parametrize(
    ("scripts", "expected"),
    [
        ({"python3.14": "", "micromamba": ""}, r"make test-quick PYTHON=python3\.14 "),
        ({"python3.14": "exit 127", "micromamba": ""}, r"make test-quick PYTHON=\S+/bin/python "),
        ({"micromamba": "exit 1"}, r"Python 3\.14 is missing .* skipped"),
        ({}, r"Python 3\.14 is missing .* skipped"),
    ],
)
def test_ci_tries_the_newest_python_and_names_what_it_skips(tmp_path, scripts, expected):
    done = run_ci(tmp_path, **scripts)
    assert re.search(expected, done.stdout)
    assert "victoria-metrics is missing" in done.stderr
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "make test")


def test_a_failure_on_the_newest_python_fails_ci(tmp_path):
    done = run_ci(
        tmp_path, **{"python3.14": "", "make": '[ "$1" != test-quick ] || { echo broken; exit 2; }'}
    )
    assert (done.returncode, done.stdout.splitlines()[-1:]) == (2, ["broken"])


def test_every_dependency_is_pinned_to_a_version_and_none_to_a_url():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+(; [\w' !=]+)?", line) for line in lines)
    pins = {
        canonicalize_name(name): version
        for name, version in (line.split(";")[0].split("==") for line in lines)
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
        if not requirement.marker or requirement.marker.evaluate():
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier

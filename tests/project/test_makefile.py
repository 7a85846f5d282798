"""Set-up on a fresh machine."""

import re
import subprocess
import tomllib
from pathlib import Path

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

"""A program written against a release still works. Each surface.json was written by record_surface.py."""

import json
import subprocess
import sys

import pytest

from tests.released.support import RELEASES
from tests.released.surface.compare import breaks
from tests.servers import environment


@pytest.fixture(scope="module")
def present(tmp_path_factory, pytestconfig):
    """Recorded in a process of its own, which has no logger that another test has made."""
    folder = tmp_path_factory.mktemp("surface")
    recorder = [sys.executable, "-m", "tests.released.record_surface", folder]
    subprocess.run(recorder, cwd=pytestconfig.rootpath, env=environment(), check=True)
    return json.loads((folder / "surface.json").read_text())


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_surface_has_only_grown(release, present):
    found = []
    for part, items in json.loads((release / "surface.json").read_text()).items():
        found += [f"[{part}] {sentence}" for sentence in breaks(items, present[part])]
    if sys.platform != "linux":  # The process's own metrics are read from /proc.
        found = [sentence for sentence in found if "aftercast_process_" not in sentence]
    assert not found, "\n".join([f"These break programs written against {release.name}:", *found])

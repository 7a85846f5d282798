"""The examples in CONTRIBUTING.md work. Its model fails the conformance suite once a mistake is planted."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import environment

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "CONTRIBUTING.md").read_text()
MODEL, REGISTRATION, TEST, PART = re.findall(r"```python\n(.*?)```", PAGE, re.S)[:4]
LISTING = re.search(r"Add `(.+)` at the end of `PART_MODULES`", PAGE)[1]

#: Makes the test's folder a part of the package, so that the checkout is left alone.
PLUGIN = f"""
import os
from aftercast import models
from aftercast.models import smoothing

smoothing.__path__.append(os.path.dirname(__file__))
models.KINDS.update({{{REGISTRATION}}})
"""

#: A series is stored without the part, learns on with it through a move to its season, and is stored again.
WITH_THE_PART = f"""
import sys
from aftercast.engine import parts
from aftercast.engine.state.part_list import PART_MODULES
from tests.driving import make_batch, make_engine

def restarted(engine):
    (new := make_engine()).restore("s", engine.snapshot("s"))
    return new

(engine := make_engine()).process(make_batch([50], ts=[0]))
parts.__path__.append(sys.argv[1])
PART_MODULES += [{LISTING}]
(engine := restarted(engine)).process(make_batch([-3, 9, 4, 1, 5, 2, 6, 5], ts=range(3600, 9 * 3600, 3600)))
copy = restarted(engine).copy_of("s")
print(copy.layout.season, *copy.block[copy.layout.at("record high") :][:3])
"""


def test_the_part_takes_one_module_and_one_line(tmp_path):
    (tmp_path / "record_high.py").write_text(PART)
    command = [sys.executable, "-c", WITH_THE_PART, tmp_path]
    printed = subprocess.check_output(command, cwd=ROOT, env=environment(), text=True)
    assert list(map(float, printed.split())) == [24, 1, 9, 2 * 3_600_000]


def conformance(folder, model, *arguments):
    (folder / "phase_mean.py").write_text(model)
    (folder / "registering.py").write_text(PLUGIN)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    command = ["-p", "registering", "-p", "no:cacheprovider", "-qx", "--tb=line", "-k", "phase_mean"]
    return subprocess.run(
        [sys.executable, "-m", "pytest", *command, "tests/test_conformance.py", *arguments],
        cwd=ROOT,
        env=environment(PYTHONPATH=path),
        capture_output=True,
        text=True,
    )


def test_the_example_passes_the_suite_and_its_own_test(tmp_path):
    (tmp_path / "test_phase_mean.py").write_text(TEST)
    done = conformance(tmp_path, MODEL, tmp_path / "test_phase_mean.py", "-rp")
    assert done.returncode == 0, done.stdout
    assert "test_each_phase_is_smoothed_on_its_own" in done.stdout
    assert "compiled-model phase_mean" in done.stdout


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (
            "range(int(spec[HORIZON]))",
            "range(int(spec[HORIZON]) + 1)",
            re.search(r".*cannot write.*", PAGE)[0],
        ),
        (
            "(tick % int(spec[SEASON]))",
            "tick",
            "model phase_mean (models.smoothing.phase_mean.update): cannot read",
        ),
        (
            "y: float",
            "y: int",
            "model phase_mean: the kernel models.smoothing.phase_mean.update has the signature",
        ),
        ("(tick + 1 + h) %", "(tick + 1) %", "model phase_mean is out of phase"),
    ],
    ids=["a write past the horizon", "no modulo", "an int for a float", "a wrong phase"],
)
def test_a_planted_mistake_fails_the_suite_with_the_models_name(tmp_path, right, wrong, message):
    assert MODEL.count(right) == 1
    done = conformance(tmp_path, MODEL.replace(right, wrong))
    assert done.returncode == pytest.ExitCode.TESTS_FAILED
    assert message in done.stdout

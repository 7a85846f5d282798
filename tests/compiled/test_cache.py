"""The kernel cache serves a kernel only while all that it was compiled from is unchanged."""

import os
import subprocess
import sys

import pytest

KERNEL = """
{imports}
from aftercast.compiled.kernel import kernel

@kernel
def answer(x: float) -> float:
    return x * {constant}
"""
CALL = "from package.user import answer; answer.load(lambda _: print('compiled')); print(answer.call(1.0))"


@pytest.mark.parametrize(
    ("imports", "constant"),
    [
        ("from package import (\n    constants,\n)", "constants.FACTOR"),
        ("import package.constants as c", "c.FACTOR"),
        ("from .other import FACTOR", "FACTOR"),
    ],
    ids=["a module from its package", "a plain import", "a relative import, two deep"],
)
def test_a_change_in_an_imported_module_compiles_the_kernel_again(tmp_path, imports, constant):
    (package := tmp_path / "package").mkdir()
    (package / "__init__.py").touch()
    (package / "other.py").write_text("from package.constants import FACTOR")
    (package / "user.py").write_text(KERNEL.format(imports=imports, constant=constant))

    def call(factor):
        (package / "constants.py").write_text(f"FACTOR = {factor}")
        variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output(
            [sys.executable, "-c", CALL], cwd=tmp_path, env=variables, text=True
        ).split()

    assert call(2.0) == ["compiled", "2.0"]
    assert call(2.0) == ["2.0"]
    assert call(3.0) == ["compiled", "3.0"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_is_cut_short_is_compiled_again_even_if_nothing_can_be_written(tmp_path, suffix):
    (package := tmp_path / "package").mkdir()
    (package / "user.py").write_text(KERNEL.format(imports="", constant=2.0))

    def call(before=""):
        variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", before + CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    call()
    (file,) = tmp_path.glob(f"cache/*/*.{suffix}")
    os.truncate(file, file.stat().st_size // 2 * (suffix == "nbc"))
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    assert [call(full_disk), call(), call()] == [["compiled", "2.0"], ["compiled", "2.0"], ["2.0"]]

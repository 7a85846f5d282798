"""A worker's process does not compile kernels that it loads while it runs."""

import os
import subprocess
import sys

MODULE = """
import os
import sys
from aftercast.compiled.kernel import kernel

@kernel
def double(x: float) -> float:
    return 2.0 * x

def prepare(on_compile=None):
    if os.environ["CHILD"] == "fails" and sys.flags.safe_path:
        raise MemoryError
    double.load(on_compile)
"""
MAIN = """
from aftercast.web.kernel_loader import KernelLoader
from slow import double

loader = KernelLoader("slow", "prepare")
print(loader.ready(), loader.ready(300), double.call(2.0), double._compiled.cache_hits)
"""


def load(directory, child="works"):
    """Whether it was ready at once and in the end, the kernel's answer, and 1 if that came from the cache."""
    if not (directory / "slow.py").exists():
        (directory / "slow.py").write_text(MODULE)
    path = os.pathsep.join([str(directory), *sys.path])
    variables = os.environ | {"PYTHONPATH": path, "CHILD": child}
    return subprocess.check_output([sys.executable, "-c", MAIN], env=variables, text=True).split()


def test_another_process_compiles_and_the_next_start_is_ready_at_once(tmp_path):
    assert load(tmp_path) == ["False", "True", "4.0", "1"]
    assert load(tmp_path) == ["True", "True", "4.0", "1"]


def test_the_kernels_are_loaded_even_if_that_process_fails(tmp_path):
    assert load(tmp_path, child="fails") == ["False", "True", "4.0", "0"]

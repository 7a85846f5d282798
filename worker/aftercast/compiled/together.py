"""Loading many kernels. If they must be compiled, a second process works through them from the other end."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module

from aftercast.compiled.kernel import Kernel


def load_together(kernels: Iterable[Kernel], on_compile: Callable[[str], None] | None = None) -> None:
    """Put the slowest first. `on_compile` hears of each that this process compiles."""
    waiting, partners = list(dict.fromkeys(kernels)), list[subprocess.Popen[bytes]]()

    def announce(name: str) -> None:
        if on_compile:
            on_compile(name)
        if len(waiting) > 1 and not partners and (os.cpu_count() or 1) > 1:
            # Its work reaches us through the cache. If it fails, or cannot write there, we compile the rest.
            with suppress(OSError):
                command = [
                    sys.executable,
                    "-P",
                    "-m",
                    __name__,
                    *(kernel.name for kernel in reversed(waiting)),
                ]
                quiet = subprocess.DEVNULL
                partners.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        while waiting:
            waiting.pop(0).load(announce)
    finally:
        for partner in partners:
            partner.kill()
            partner.wait()


if __name__ == "__main__":
    for full_name in sys.argv[1:]:
        module, _, name = full_name.rpartition(".")
        getattr(import_module(f"aftercast.{module}"), name).load()

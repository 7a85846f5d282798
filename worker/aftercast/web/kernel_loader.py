"""Loads the outlook's kernels beside a running worker."""

import atexit
import logging
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

log = logging.getLogger("aftercast.web.kernel_loader")


class _NotCached(BaseException):
    """Stops a compilation as it begins. It is no `Exception`, which the compiler would catch."""


def _stop(_: str) -> None:
    raise _NotCached


class KernelLoader:
    """Calls a module's function, such as `prepare_outlook`, that loads kernels and announces a compilation.

    Compiling holds the GIL for seconds, and also the lock that the engine needs to make a layout. So
    another process does it, and this one reads the result from the cache.
    """

    def __init__(self, module: str, function: str) -> None:
        self._module, self._function = module, function
        self._starting = threading.Lock()
        self._started = False
        self._done = threading.Event()

    def ready(self, wait_seconds: float = 0.0) -> bool:
        """The first call loads the kernels if they are cached, and otherwise starts to compile them."""
        with self._starting:
            if not self._started:
                load = getattr(import_module(self._module), self._function)
                try:
                    load(_stop)
                    self._done.set()
                except _NotCached:
                    threading.Thread(target=self._compile, args=(load,), name="compile", daemon=True).start()
                self._started = True
        return self._done.wait(wait_seconds)

    def _compile(self, load: Callable[[], None]) -> None:
        log.info("Compiling the outlook's kernels, on their first use only")
        command = [sys.executable, "-P", "-c", f"import {self._module} as m; m.{self._function}()"]
        quiet = subprocess.DEVNULL
        try:
            with (
                suppress(OSError),
                subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as child,
            ):
                atexit.register(child.kill)
            # This compiles after all if the child failed, or if no directory can hold the cache.
            load()
        finally:
            self._done.set()


#: One for the process, as the kernels are.
OUTLOOK_KERNELS = KernelLoader("aftercast.outlook.compute", "prepare_outlook")

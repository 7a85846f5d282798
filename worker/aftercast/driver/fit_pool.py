"""The processes that run batch fits. One pool serves every engine, and starts with the first fit."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.bounds import KernelError
from aftercast.models.base import Fit

#: One thread a process: the pool already fills the cores, and a sum's order then never varies.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_pool: Executor | None = None
_pool_lock = threading.Lock()

#: The fitted cells of each node in a chain, or None if a fit failed.
Fitted = list[Floats] | None


def shut_down() -> None:
    """Stop the pool, if one was started, without waiting for its fits."""
    global _pool
    with _pool_lock:
        if _pool is not None:
            _pool.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]
            _pool = None


def submit(chain: Sequence[Callable[[Floats, int], Fit]], values: Floats, first_tick: int) -> Future[Fitted]:
    global _pool
    from multiprocessing import resource_tracker

    import loky

    with _pool_lock:
        _pool = loky.get_reusable_executor(
            timeout=300, initializer=_serve_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        assert _pool is not None
        # A process that starts now inherits the mask, so Ctrl-C cannot end it before `_serve_parent` runs.
        resource_tracker.ensure_running()  # loky would start it, which clears the mask.
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return _pool.submit(_fit_chain, chain, values, first_tick)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _serve_parent(parent: int) -> None:
    """Yield the cores to the parent, leave a terminal's signals to it, and end with it, even by kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.nice(5)
    threading.Thread(target=watch, daemon=True).start()


def _fit_chain(chain: Sequence[Callable[[Floats, int], Fit]], values: Floats, first_tick: int) -> Fitted:
    fitted = []
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            for fit in chain:
                cells, adjusted = fit(values, first_tick)
                fitted.append(cells)
                values = values if adjusted is None else adjusted
    except (MemoryError, ImportError, KernelError):
        raise  # These say nothing of the data, so they must not decide the output.
    except Exception:
        return None
    return fitted if all(np.isfinite(cells).all() for cells in fitted) else None

"""Work on a second thread. Kernels, Arrow and NumPy release the GIL, so another core can take it."""

import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
#: Takes a job, and about how many bytes it holds until it is done.
Later = Callable[[Callable[[], None], int], None]

#: The most that waiting jobs hold, unless one alone holds more.
MOST_WAITING_BYTES = 2**26
#: How long a thread waits for the GIL before it claims it. Python's own 5 ms is half of a batch's time.
_SWITCH_SECONDS = 0.0002


def ahead(items: Iterable[Item], count: int) -> Generator[Item, None, None]:
    """The same items, up to `count` of which are made before they are asked for.

    The first is made on this thread, where Ctrl-C can stop it, since it may take as long as all the rest.
    """
    source = iter(items)
    if not (taken := list(islice(source, 1))):
        return
    with _one_thread("ahead") as thread:
        coming = deque(thread.submit(list, islice(source, 1)) for _ in range(count))
        while taken:
            yield taken[0]
            taken = coming.popleft().result()
            coming.append(thread.submit(list, islice(source, 1)))


@contextmanager
def behind() -> Iterator[Later]:
    """Jobs are done in order, and all by the end. If one fails, no more run and its error is raised."""
    waiting, held, failed = deque[tuple[Future[None], int]](), 0, False

    def attempt(job: Callable[[], None]) -> None:
        nonlocal failed
        if not failed:
            failed = True
            job()
            failed = False

    def later(job: Callable[[], None], size: int) -> None:
        nonlocal held
        while waiting and (held + size > MOST_WAITING_BYTES or waiting[0][0].done()):
            oldest, freed = waiting.popleft()
            oldest.result()
            held -= freed
        waiting.append((thread.submit(attempt, job), size))
        held += size

    with _one_thread("behind") as thread:
        yield later
        for job, _ in waiting:
            job.result()


@contextmanager
def _one_thread(name: str) -> Iterator[ThreadPoolExecutor]:
    thread, usual = ThreadPoolExecutor(1, name), sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield thread
    finally:
        thread.shutdown(cancel_futures=True)
        sys.setswitchinterval(usual)

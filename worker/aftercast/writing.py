"""Writing a file for a user, so that a failure leaves the file that was there."""

import os
import re
import secrets
import shutil
import signal
import stat
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

#: The signals that end a process without raising an exception in it.
_FATAL = (signal.SIGTERM, signal.SIGHUP)
#: The folders whose entries stand for a process's open files. /dev/stdout is a link into one.
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/\d+(/task/\d+)?/fd")


def regular_target(path: Path) -> Path | None:
    """The file, old or new, that the path's links lead to. None for a device, a pipe or /dev/stdout."""
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(path.stat().st_mode):
            return None
    while not _DESCRIPTORS.fullmatch(os.path.realpath(path.parent)):
        if not path.is_symlink():
            return path
        path = path.parent / path.readlink()
    return None


@contextmanager
def whole_file(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """A draft that becomes the file at `path` if the block ends without an error. Raises `OSError`.

    Links are followed, and a file that is there keeps its owner and permissions. A new file that is `private`
    is readable only by its owner. What cannot be replaced, such as a pipe, is written to directly.
    Other hard links to a replaced file keep its old contents.
    """
    if (target := regular_target(path)) is None:
        with path.open("wb") as stream:
            yield stream
        return
    draft = target.with_name(f".aftercast-{secrets.token_hex(8)}.part")

    def discard() -> None:
        with suppress(OSError):
            draft.unlink()

    def discard_and_die(number: int) -> None:
        discard()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with ExitStack() as stack:
        old = None
        with suppress(FileNotFoundError):
            # A rename would not ask whether the file may be written. Opening it does.
            old = os.open(path, os.O_WRONLY)
            stack.callback(os.close, old)
        unhandled = [number for number in _FATAL if signal.getsignal(number) == signal.SIG_DFL]
        stack.enter_context(_handling(unhandled, discard_and_die))
        stack.callback(discard)
        mode = 0o600 if private or old is not None else 0o666
        file: BinaryIO
        try:
            file = stack.enter_context(open(draft, "x+b", opener=lambda at, flags: os.open(at, flags, mode)))
        except OSError as error:
            if old is None:
                raise OSError(error.errno, error.strerror, str(path)) from None
            file = stack.enter_context(tempfile.TemporaryFile())
        yield file
        file.flush()
        os.fsync(file.fileno())
        if old is None:
            draft.replace(target)
        elif not _replace(target, draft):
            _overwrite(old, file)


def _replace(target: Path, draft: Path) -> bool:
    """False if the folder takes no new file, the owner cannot be kept, or the file is a mount point."""
    try:
        old = target.stat()
        os.chown(draft, old.st_uid, old.st_gid)
        shutil.copystat(target, draft)
        os.utime(draft)
        draft.replace(target)
    except OSError:
        return False
    return True


def _overwrite(old: int, draft: BinaryIO) -> None:
    """Copy a finished draft into the old file. Signals wait until that is done."""

    def copy(start: int, end: int) -> None:
        while start < end:
            start += os.pwrite(old, os.pread(draft.fileno(), min(end - start, 1 << 20), start), start)

    old_size, size = os.fstat(old).st_size, os.fstat(draft.fileno()).st_size
    received: list[int] = []
    try:
        with _handling((signal.SIGINT, *_FATAL), received.append):
            try:
                # The part that needs more room goes first, so a full disk is met before anything is lost.
                copy(old_size, size)
                os.fsync(old)
            except OSError:
                os.ftruncate(old, old_size)
                raise
            copy(0, min(old_size, size))
            os.ftruncate(old, size)
            os.fsync(old)
    finally:
        for number in received:
            signal.raise_signal(number)


@contextmanager
def _handling(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Does nothing outside the main thread, which alone may set handlers."""
    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if (before := signal.getsignal(number)) is not None:
                stack.callback(signal.signal, number, before)
                signal.signal(number, lambda received, _: handler(received))
        yield

"""Compile a function with numba when it is first needed, and keep the result on disk."""

import ctypes
import hashlib
import re
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from aftercast\.([\w.]+) import", re.MULTILINE)
# No fastmath: it reorders sums and assumes that there is no NaN. No runtime: kernels never allocate.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_TYPES = {
    "Cells": numba.types.CPointer(numba.float64),
    "int": numba.int64,
    "float": numba.float64,
    "NoneType": numba.void,
}
_loading = threading.RLock()


def helper(function: Function) -> Function:
    """Mark a function that only compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Mark a helper whose body is copied into each caller, where a call would cost too much."""
    return cast(Function, numba.njit(inline="always")(function))


def as_python(function: Function) -> Function:
    """A helper that takes only numbers and calls no other helper, in a form that Python can call."""
    return cast(Function, getattr(function, "py_func", function))


class Kernel:
    """A function with a C calling convention. Its annotations are its signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = cast(FunctionType, function)
        self._compiled: Any = None
        self.name = f"{function.__module__.removeprefix('aftercast.')}.{function.__name__}"

    def load(self, on_compile: Callable[[str], None] | None = None) -> None:
        """Load the machine code. `on_compile` hears of it first if it has to be made."""
        with _loading:
            if self._compiled is None:
                with event.install_listener("numba:run_pass", _Announcer(self.name, on_compile)):
                    self._compiled = _compile(self._function)

    @cached_property
    def address(self) -> int:
        self.load()
        return int(self._compiled.address)

    @cached_property
    def call(self) -> Callable[..., Any]:
        """The kernel as Python calls it, with addresses for `Cells`. It releases the GIL."""
        c_types = {"Cells": ctypes.c_void_p, "int": ctypes.c_int64, "float": ctypes.c_double}
        *arguments, result = (c_types.get(name) for name in _annotations(self._function))
        return cast(Callable[..., Any], ctypes.CFUNCTYPE(result, *cast(Any, arguments))(self.address))


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark a function that the engine calls through its address."""
    return Kernel(function)


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, name: str, on_compile: Callable[[str], None] | None) -> None:
        self._name, self._on_compile = name, on_compile

    def on_start(self, _: object) -> None:
        if self._on_compile:
            self._on_compile(self._name)
            self._on_compile = None

    def on_end(self, _: object) -> None:
        pass


def _annotations(function: FunctionType) -> list[str]:
    return [getattr(kind, "__name__", "NoneType") for kind in function.__annotations__.values()]


def _compile(function: FunctionType) -> Any:
    *arguments, result = (_TYPES[name] for name in _annotations(function))
    # numba's cache watches only the function's own file, and would serve stale code after a helper or a
    # constant elsewhere changed. It names its files after the function, so the name carries a digest.
    function.__qualname__ = f"{function.__name__}_{_digest(Path(function.__code__.co_filename))}"
    # Our loops are a few steps long, so vectorising them only adds set-up and compile time.
    vectorise, numba.config.LOOP_VECTORIZE = numba.config.LOOP_VECTORIZE, 0
    try:
        return numba.cfunc(result(*arguments), cache=True, **_OPTIONS)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return numba.cfunc(result(*arguments), **_OPTIONS)(function)  # No directory is writable.
    finally:
        numba.config.LOOP_VECTORIZE = vectorise


@cache
def _digest(path: Path) -> str:
    """A digest of a source file and of all that it imports from this package, at any depth."""
    sources: dict[Path, str] = {}
    waiting = [path]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            waiting += [_PACKAGE / f"{name.replace('.', '/')}.py" for name in _IMPORT.findall(sources[path])]
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()[:12]

"""Checked mode: kernels run as plain Python, with bounds on every cell, so debuggers and tracebacks work.

Turn it on for a process with NUMBA_DISABLE_JIT=1, or for a block of code with `checked_mode()`.

A kernel's own code is run, with other globals: pointers become `bounds.Pointer`, and the functions of `math`
return NaN or an infinity where Python's would raise. Floats are NumPy's, so a division by zero does the
same. An address is a key into one of the two tables below.

Some things differ from compiled code. A comparison is NumPy's boolean, so wrap it in `int` before you add it
to or take it from another. Dividing an `int` by an `int` zero raises, as can functions of `math` that have no
stand-in below. The conformance suite compares the two modes' results.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from ctypes import addressof, c_double
from functools import cache
from itertools import count
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any
from weakref import WeakValueDictionary

import numba
import numpy as np

from aftercast.compiled import pointers
from aftercast.compiled.arrays import Floats
from aftercast.compiled.bounds import KernelError, Limit, Pointer

active = bool(numba.config.DISABLE_JIT)

_arrays: WeakValueDictionary[float, Floats] = WeakValueDictionary()
_kernels: dict[float, "Checked"] = {}
_addresses = count(1)

_NO_CELLS = c_double * 0
_PYTHON_TYPES = {pointers.Cells: (Pointer,), int: (int, np.int64), float: (float, np.float64)}


@contextmanager
def checked_mode() -> Iterator[None]:
    """An engine that is made inside must be used only inside, and one made outside only outside."""
    global active
    before, active = active, True
    try:
        yield
    finally:
        active = before


def address_of(array: Any) -> int:
    """An array's address, for a cell that a kernel will give to `cells_at`. Keep the array alive."""
    # This is several times as quick as `array.ctypes.data`, but cannot take a read-only array.
    address: int = addressof(_NO_CELLS.from_buffer(array)) if array.flags.writeable else array.ctypes.data
    if active:
        _arrays[address] = array
    return address


class Checked:
    """A kernel as plain Python. It checks its arguments' types, and holds its pointers to their limits."""

    def __init__(self, function: FunctionType, owner: str, limits: Mapping[str, Limit]) -> None:
        self._function, self._owner = _as_python(function), owner
        self._parameters = list(function.__annotations__.items())[:-1]
        self._limits = {name: (limit, f"`{name}`") for name, limit in limits.items()}

    def __call__(self, *arguments: Any) -> Any:
        """Call it as compiled code does, with no conversion between types."""
        passed = []
        for (name, kind), value in zip(self._parameters, arguments, strict=True):
            if type(value) not in _PYTHON_TYPES[kind]:
                given = type(value).__name__
                raise KernelError(f"{self._owner} takes `{name}` as {kind.__name__}, and was given {given}")
            if name in self._limits:
                value = value.narrowed(*self._limits[name])
            passed.append(np.float64(value) if kind is float else value)
        try:
            return self._function(*passed)
        except KernelError as error:
            error.placed_in(self._owner)
            raise
        except Exception as error:
            raise KernelError(f"{type(error).__name__}: {error}").placed_in(self._owner) from error

    def call(self, *arguments: Any) -> Any:
        """Call it as Python does, with arrays for pointers."""
        converted = (
            Pointer.to(value, f"`{name}`") if kind is pointers.Cells else kind(value)
            for (name, kind), value in zip(self._parameters, arguments, strict=True)
        )
        with np.errstate(all="ignore"):
            return self(*converted)


@cache
def link(function: FunctionType, owner: str, limits: tuple[tuple[str, Limit], ...]) -> int:
    """An address at which `run` and `evaluate` find the kernel."""
    address = next(_addresses)
    _kernels[address] = Checked(function, owner, dict(limits))
    return address


def _cells_at(address: float) -> Pointer:
    array = _arrays.get(address)
    if array is None:  # Prefetching goes on past an array's start, and never uses what it finds there.
        return Pointer.to(np.empty(0), "an unknown address")
    return Pointer.to(array, "the array at an address, such as the scratch cells")


def _run(address: float, arguments: tuple[Any, ...]) -> Any:
    return _kernels[address](*arguments)


def _never_raising(name: str) -> Callable[[float], float]:
    function, fallback = getattr(math, name), getattr(np, name)

    def call(x: float) -> float:
        try:
            return np.float64(function(x))
        except (ValueError, OverflowError):
            return np.float64(fallback(x))

    return call


_STAND_INS: dict[int, Any] = {
    id(pointers.at): Pointer.moved,
    id(pointers.widened): Pointer.widened,
    id(pointers.cells_at): _cells_at,
    id(pointers.prefetch): lambda _: None,
    id(pointers.run): _run,
    id(pointers.evaluate): lambda address, arguments: np.float64(_run(address, arguments)),
    **{
        id(getattr(math, name)): _never_raising(name)
        for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos")
    },
}


@cache
def _as_python(function: FunctionType) -> FunctionType:
    """A copy of a kernel or a helper, whose globals are the stand-ins of those that it names."""
    names = function.__code__.co_names

    def stand_ins(scope: Mapping[str, Any]) -> dict[str, Any]:
        return {name: stand_in(scope[name]) for name in names if name in scope}

    def stand_in(value: Any) -> Any:
        if isinstance(value, ModuleType):
            return SimpleNamespace(**stand_ins(vars(value)))
        if type(value) is float:
            return np.float64(value)
        if type(value) is tuple:
            return tuple(map(stand_in, value))
        helper = getattr(value, "py_func", value)
        return _as_python(helper) if isinstance(helper, FunctionType) else _STAND_INS.get(id(value), value)

    code = function.__code__.replace(co_consts=tuple(map(stand_in, function.__code__.co_consts)))
    scope = function.__globals__ | {"float": np.float64} | stand_ins(function.__globals__)
    return FunctionType(code, scope, None, function.__defaults__, function.__closure__)

"""Kernels and their helpers: compiled with numba when first needed, and kept on disk."""

import ctypes
import threading
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.errors import NumbaError

from aftercast.compiled import checked
from aftercast.compiled.bounds import Limit
from aftercast.compiled.digest import source_digest
from aftercast.compiled.pointers import Cells

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it reorders sums and assumes that there is no NaN. No runtime: kernels never allocate.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_NUMBA_TYPES: dict[Any, Any] = {
    Cells: numba.types.CPointer(numba.float64),
    int: numba.int64,
    float: numba.float64,
}
_C_TYPES: dict[Any, Any] = {Cells: ctypes.c_void_p, int: ctypes.c_int64, float: ctypes.c_double}
_NO_CELLS = ctypes.c_double * 0
_loading = threading.RLock()


def helper(function: Function) -> Function:
    """Mark a function that only compiled code calls."""
    dispatcher = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if typed := getattr(dispatcher, "get_call_template", None):
        # Otherwise numba compiles it again for each constant that it is called with.
        dispatcher.get_call_template = lambda args, keys: typed(tuple(map(numba.types.unliteral, args)), keys)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Mark a helper whose body is copied into each caller, where a call would cost too much.

    That also spares compile time where a helper calls many others, since each level compiles all below it.
    """
    return cast(Function, numba.njit(inline="always")(function))


def as_python(function: Function) -> Function:
    """A helper that calls no other helper, in a form that Python can call, with arrays for `Cells`."""
    plain = cast(FunctionType, getattr(function, "py_func", function))
    for name in plain.__code__.co_names:
        if hasattr(plain.__globals__.get(name), "py_func"):  # The call would crash the process.
            raise TypeError(f"Python cannot call {plain.__name__}, since it calls the helper {name}")
    return cast(Function, plain)


class Kernel:
    """A function with a C calling convention. Its annotations are its signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = cast(FunctionType, function)
        self._compiled: Any = None
        self.name = f"{function.__module__.removeprefix('aftercast.')}.{function.__name__}"
        # Taken now, since the files may have changed by the time that the kernel is compiled.
        self._digest = source_digest(function.__module__)
        code, annotations = self._function.__code__, function.__annotations__
        self._arguments = [annotations.get(name) for name in code.co_varnames[: code.co_argcount]]
        self._result = annotations.get("return", "missing")
        if not (set(self._arguments) <= {Cells, int, float} and self._result in (None, int, float)):
            raise TypeError(
                f"the kernel {self.name} must annotate each argument as Cells, int or float, "
                "and its result as None, int or float"
            )

    def require(self, interface: Callable[..., Any], owner: str) -> None:
        """Raise `TypeError` unless the kernel has the interface's signature.

        A call through an address cannot check that: it would read the arguments from the wrong registers.
        """
        if list(self._function.__annotations__.items()) != list(interface.__annotations__.items()):
            raise TypeError(
                f"{owner}: the kernel {self.name} has the signature {_signature(self._function)}, "
                f"but must have {_signature(interface)}"
            )

    def load(self, on_compile: Callable[[str], None] | None = None) -> None:
        """Load the machine code. `on_compile` hears of it first if it has to be made."""
        if self._compiled is not None:
            return  # Without the lock, which another thread may hold while it compiles.
        with _loading:
            if self._compiled is None and not checked.active:
                with event.install_listener("numba:run_pass", _Announcer(self.name, on_compile)):
                    self._compiled = self._compile()

    def link(self, owner: str, limits: Mapping[str, Limit]) -> int:
        """The address that `run` or `evaluate` calls it at, on behalf of one model or rule.

        Checked mode holds the named arguments to their `limits`, and names the `owner` in its errors.
        """
        if checked.active:
            return checked.link(self._function, f"{owner} ({self.name})", tuple(limits.items()))
        self.load()
        return int(self._compiled.address)

    def call(self, *arguments: Any) -> Any:
        """Call it from Python, with a contiguous array of float64 for each `Cells`. It releases the GIL."""
        return self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[[], Any]:
        """That call, to be made many times. Converting the arguments can take longer than the kernel does."""
        if checked.active:
            return partial(checked.Checked(self._function, self.name, {}).call, *arguments)
        converted = [_pointer(x) if isinstance(x, np.ndarray) else x for x in arguments]
        return partial(self._c_function, *converted)

    @cached_property
    def _c_function(self) -> Any:
        self.load()
        types: list[Any] = [_C_TYPES.get(kind) for kind in (self._result, *self._arguments)]
        return ctypes.CFUNCTYPE(*types)(self._compiled.address)

    def _compile(self) -> Any:
        function = self._function
        result, *arguments = (_NUMBA_TYPES.get(kind, numba.void) for kind in (self._result, *self._arguments))
        # numba names its cache files after the function, so a digest in the name tells versions apart.
        function.__qualname__ = f"{function.__name__}_{self._digest}"
        # Our loops are a few steps long, so vectorising them only adds set-up and compile time.
        vectorise, numba.config.LOOP_VECTORIZE = numba.config.LOOP_VECTORIZE, 0
        signature = result(*arguments)
        try:
            for _ in range(2):
                try:
                    return numba.cfunc(signature, cache=True, **_OPTIONS)(function)
                except NumbaError:
                    raise
                except Exception:  # A damaged file can raise anything that unpickling can.
                    if not _forget(function):
                        break
            return numba.cfunc(signature, **_OPTIONS)(function)
        finally:
            numba.config.LOOP_VECTORIZE = vectorise


def _pointer(array: Any) -> Any:
    """A pointer that keeps the array alive."""
    try:
        return _NO_CELLS.from_buffer(array)
    except TypeError:  # It is read-only. This way takes several times as long.
        return array.ctypes.data_as(ctypes.c_void_p)


def _forget(function: Callable[..., Any]) -> bool:
    """Empty the function's cache. False if there is no directory for it, or that cannot be written."""
    try:
        FunctionCache(function).flush()
    except (OSError, RuntimeError):
        return False
    return True


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark a function that is called through its address, by the engine or by Python."""
    return Kernel(function)


def _signature(function: Callable[..., Any]) -> str:
    names = {name: getattr(kind, "__name__", "None") for name, kind in function.__annotations__.items()}
    result = names.pop("return")
    return f"({', '.join(f'{name}: {kind}' for name, kind in names.items())}) -> {result}"


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, name: str, on_compile: Callable[[str], None] | None) -> None:
        self._name, self._on_compile = name, on_compile

    def on_start(self, _: object) -> None:
        if self._on_compile:
            self._on_compile(self._name)
            self._on_compile = None

    def on_end(self, _: object) -> None:
        pass

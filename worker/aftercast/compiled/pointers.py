"""Pointers to float64 cells, the only data structure that kernels know.

Unlike arrays they cost nothing to slice or pass. Compiled code does not check their bounds; `checked.py`
does. An address is kept in a cell like any other number: user-space addresses are below 2**53, so float64
holds them exactly.
"""

from collections.abc import Callable
from typing import Any, Protocol, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_CELLS = types.CPointer(types.float64)


class Cells(Protocol):
    """A pointer to consecutive float64 cells."""

    def __getitem__(self, index: int, /) -> float: ...

    def __setitem__(self, index: int, value: float, /) -> None: ...


def _at(_: Any, cells: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.int64)])

    return _CELLS(cells, types.unliteral(offset)), generate


def _widened(_: Any, cells: Any) -> Any:
    return _CELLS(cells), lambda context, builder, signature, values: values[0]


def _cells_at(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(builder.fptosi(values[0], ir.IntType(64)), context.get_value_type(_CELLS))

    return _CELLS(types.float64), generate


def _prefetch(_: Any, cells: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [values[0].type, word, word, word])
        for_reading, into_level_two, data = word(0), word(2), word(1)
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [values[0], for_reading, into_level_two, data])
        return context.get_dummy_value()

    return types.void(cells), generate


def _caller(result: Any) -> Any:
    def invoke(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = [builder.extract_value(values[1], i) for i in range(len(signature.args[1]))]
            returns = ir.VoidType() if result is types.void else context.get_value_type(result)
            prototype = ir.FunctionType(returns, [value.type for value in unpacked])
            target = builder.inttoptr(builder.fptosi(values[0], ir.IntType(64)), prototype.as_pointer())
            returned = builder.call(target, unpacked)
            return context.get_dummy_value() if result is types.void else returned

        return result(types.float64, arguments), generate

    return intrinsic(invoke)


#: `at(cells, offset)` points `offset` cells further on.
at = cast(Callable[[Cells, float], Cells], intrinsic(_at))
#: `widened(cells)` is the same pointer. In checked mode it may reach the whole array that it points into.
widened = cast(Callable[[Cells], Cells], intrinsic(_widened))
#: `cells_at(address)` points to an address.
cells_at = cast(Callable[[float], Cells], intrinsic(_cells_at))
#: `prefetch(cells)` asks the processor to start loading a cell's cache line. Any address is safe.
prefetch = cast(Callable[[Cells], None], intrinsic(_prefetch))
#: `run(address, arguments)` calls a kernel. The arguments' types must be exactly the kernel's.
run = cast(Callable[[float, tuple[Any, ...]], None], _caller(types.void))
#: `evaluate(address, arguments)` calls a kernel that returns a float.
evaluate = cast(Callable[[float, tuple[Any, ...]], float], _caller(types.float64))

"""The inner loop of a neural network's layer, on vectors of ROWS numbers.

Each row's products are summed one after another, with no fused operations. So the digits are the same
whatever vector width the CPU has.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from aftercast.compiled.pointers import Cells

#: The rows that go through a layer together, and the outputs that one call computes for them.
ROWS, OUTPUTS = 8, 4


def _in_python(weights: Cells, x: Cells, inputs: int, out: Cells) -> None:
    for output in range(OUTPUTS):
        for row in range(ROWS):
            total = weights[output]
            for i in range(inputs):
                total += weights[(i + 1) * OUTPUTS + output] * x[i * ROWS + row]
            out[output * ROWS + row] = total


def _in_vectors(_: Any, weights: Any, x: Any, inputs: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        weights, x, inputs, out = values
        vector, whole = ir.VectorType(ir.DoubleType(), ROWS), inputs.type

        def rows_at(cells: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(cells, [builder.mul(index, whole(ROWS))]), vector.as_pointer())

        def weight(index: Any, output: int) -> Any:
            cell = builder.gep(weights, [builder.add(builder.mul(index, whole(OUTPUTS)), whole(output))])
            first = builder.insert_element(vector(None), builder.load(cell), ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), ROWS)([0] * ROWS))

        totals = [cgutils.alloca_once_value(builder, weight(whole(0), k)) for k in range(OUTPUTS)]
        with cgutils.for_range(builder, inputs) as loop:
            column, after = builder.load(rows_at(x, loop.index), align=8), builder.add(loop.index, whole(1))
            for k, total in enumerate(totals):
                builder.store(
                    builder.fadd(builder.load(total), builder.fmul(weight(after, k), column)), total
                )
        for k, total in enumerate(totals):
            builder.store(builder.load(total), rows_at(out, whole(k)), align=8)
        return context.get_dummy_value()

    return types.void(weights, x, types.int64, out), generate


_weigh = intrinsic(_in_vectors)
_weigh.py_func = _in_python  # What checked mode runs.

#: `weigh(weights, x, inputs, out)` is `_in_python`, compiled. The weights start with the biases.
weigh = cast(Callable[[Cells, Cells, int, Cells], None], _weigh)

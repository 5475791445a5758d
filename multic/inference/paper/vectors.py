"""One operation for the compiled loops: adding a multiple of one row to another.

Numba would take the K numbers of a row one at a time. Written as a vector of LLVM's, a row can
use the processor's vector instructions.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def add_row(
    _: Any, layers: Any, totals: Any, target: Any, weight: Any, values: Any, source: Any
) -> Any:
    """``totals[target] += weight * values[source]``, for tables with a column for each layer.

    This function runs as a loop is compiled, so its arguments are the types of the real ones.
    """
    if not (totals == values and totals.layout == "C" and weight == totals.dtype):
        return None  # Numba then reports that the types do not fit.
    signature = types.void(layers, totals, target, weight, values, source)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        _, table, target_row, factor, other_table, source_row = arguments
        vector = ir.VectorType(factor.type, len(layers))
        alignment = weight.bitwidth // 8

        def address(array: Any, row: Any, row_type: Any) -> Any:
            row = context.cast(builder, row, row_type, types.intp)
            data = context.make_array(totals)(context, builder, array).data
            first = builder.gep(data, [builder.mul(row, row.type(len(layers)))])
            return builder.bitcast(first, vector.as_pointer())

        factors = vector(ir.Undefined)
        for layer in range(len(layers)):
            factors = builder.insert_element(factors, factor, ir.IntType(32)(layer))
        into, out_of = address(table, target_row, target), address(other_table, source_row, source)
        added = builder.fmul(factors, builder.load(out_of, align=alignment))
        total = builder.fadd(builder.load(into, align=alignment), added)
        builder.store(total, into, align=alignment)

    return signature, generate

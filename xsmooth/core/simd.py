"""Let a kernel hold a short row of numbers in the processor's vector registers.

Numba vectorises only long innermost loops. For many small matrices that is several times slower,
to run and to compile, than working on `WIDTH` of them side by side. `load` gives such a row, rows
take ``+``, ``-`` and ``*``, and `store` puts one back. Uncompiled, a row is a NumPy array.
"""

from __future__ import annotations

import functools
import math
import operator
from typing import Any

import numpy as np

#: The length of the last axis of the C-ordered float64 arrays that rows come from.
WIDTH = 16


def aligned_zeros(*shapes: tuple[int, ...]) -> list[Any]:
    """Arrays with these shapes of rows, each row starting at a line of the cache."""
    sizes = [math.prod(shape) * WIDTH for shape in shapes]
    memory, arrays = np.zeros(sum(sizes) + WIDTH), []
    start = -memory.ctypes.data % 64 // memory.itemsize
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(memory[start : start + size].reshape(*shape, WIDTH))
        start += size
    return arrays


def load(array: Any, index: Any) -> Any:
    """``array[index]``, where `index` is a number, or a tuple of them. None may be negative."""
    return array[index].copy()


def store(array: Any, index: Any, row: Any) -> None:
    """``array[index] = row``."""
    array[index] = row


@functools.cache
def register() -> None:
    """Teach Numba the row, through its interface for extensions."""
    from llvmlite import ir  # type: ignore[import-untyped]
    from numba import extending, types

    vector = ir.VectorType(ir.DoubleType(), WIDTH)

    class Row(types.Type):
        pass

    row = Row("xsmooth.Row")

    @extending.register_model(Row)
    class RowModel(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, kind: Any) -> None:
            super().__init__(manager, kind, vector)

    def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, offset = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
        if isinstance(signature.args[1], types.BaseTuple):
            offset = builder.extract_value(args[1], 0)
            for axis in range(1, len(signature.args[1])):
                offset = builder.mul(offset, builder.extract_value(array.shape, axis))
                offset = builder.add(offset, builder.extract_value(args[1], axis))
        return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [offset])

    def holds_rows(array: Any, index: Any) -> bool:
        axes = len(index) if isinstance(index, types.BaseTuple) else 1
        return (array.dtype, array.layout, array.ndim) == (types.float64, "C", axes + 1)

    @extending.type_callable(load)
    def type_load(context: Any) -> Any:
        return lambda array, index: row if holds_rows(array, index) else None

    @extending.lower_builtin(load, types.Array, types.Any)
    def lower_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args), align=8)

    @extending.type_callable(store)
    def type_store(context: Any) -> Any:
        return lambda array, index, value: types.none if holds_rows(array, index) else None

    @extending.lower_builtin(store, types.Array, types.Any, Row)
    def lower_store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    def define(function: Any, instruction: str) -> None:
        @extending.type_callable(function)
        def type_operator(context: Any) -> Any:
            return lambda left, right: row if left == right == row else None

        @extending.lower_builtin(function, Row, Row)
        def lower_operator(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

    for name in ("add", "sub", "mul"):
        define(getattr(operator, name), f"f{name}")
        define(getattr(operator, f"i{name}"), f"f{name}")

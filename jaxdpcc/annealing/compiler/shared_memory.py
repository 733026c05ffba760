"""Tables in a block's shared memory, for numba-cuda. Such a table is the offset of its first word.

It must not be a pointer. Where a named tuple holds pointers to both kinds of memory, NVVM 12.9 and
13.0 take one kind for the other, and the kernel faults.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.cuda import extending, types

from jaxdpcc.annealing import lanes
from jaxdpcc.annealing.compiler.primitives import INT, Dialect
from jaxdpcc.core.formulas import i32

_SHARED_SPACE, _NAME = 3, "memory"


def shared_memory() -> lanes.Table[i32]:
    """Return the block's own memory, of the size that the launch asks for."""
    raise TypeError("Only a GPU has shared memory.")


class _SharedTable(types.CPointer):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype, _SHARED_SPACE)


@extending.register_model(_SharedTable)
class _OffsetModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, INT)


def define_shared_memory(dialect: Dialect) -> None:
    dialect.define(shared_memory, _SharedTable(types.int32), lambda _: INT(0))
    extending.lower_builtin(lanes.table_at, _SharedTable, types.Any, types.Any)(_offset)

    @extending.lower_builtin(operator.getitem, _SharedTable, types.Integer)
    def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values))

    @extending.lower_builtin(operator.setitem, _SharedTable, types.Integer, types.Any)
    def store(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values))


def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return the offset of an item, for a call that begins with its table and its index."""
    table, index = signature.args[:2]
    words = len(table.dtype) if isinstance(table.dtype, types.BaseTuple) else 1
    index = context.cast(builder, values[1], index, types.int32)
    return builder.add(values[0], builder.mul(index, INT(words)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if (memory := builder.module.globals.get(_NAME)) is None:
        memory = ir.GlobalVariable(builder.module, ir.ArrayType(INT, 0), _NAME, _SHARED_SPACE)
        memory.linkage, memory.align = "external", 16
    word = builder.gep(memory, [INT(0), _offset(context, builder, signature, values)])
    item = context.get_data_type(signature.args[0].dtype)
    return builder.bitcast(word, item.as_pointer(_SHARED_SPACE))

"""`lanes.counting` for numba-cuda: a loop over int32 that is not unrolled.

Its counter grows in a line of assembly, so NVVM cannot tell how many turns the loop has.
"""

from typing import Any

from llvmlite import ir
from numba.cuda import extending, types

from jaxdpcc.annealing import lanes
from jaxdpcc.annealing.compiler.primitives import INT, Dialect

_COUNTER = types.SimpleIteratorType("counter", types.int32)
_COUNTING = types.SimpleIterableType("counting", _COUNTER)


@extending.register_model(type(_COUNTER))
@extending.register_model(type(_COUNTING))
class _CounterModel(extending.models.StructModel):
    """A counter holds the address of its next value in the place of the start."""

    def __init__(self, manager: Any, kind: Any) -> None:
        start = types.CPointer(types.int32) if kind == _COUNTER else types.int32
        members = [("start", start), ("stop", types.int32), ("stride", types.int32)]
        super().__init__(manager, kind, members)


def define_counting(dialect: Dialect) -> None:
    def if_int32(*kinds: Any) -> Any:
        return _COUNTING if set(kinds) == {types.int32} else None

    dialect.define_in_context(lanes.counting, if_int32, _result_of)
    extending.lower_builtin("getiter", _COUNTING)(_begin)
    extending.lower_builtin("iternext", _COUNTER)(_advance)


def _result_of(context: Any, builder: Any, signature: Any, members: Any) -> Any:
    struct = context.get_value_type(signature.return_type)(ir.Undefined)
    for k, member in enumerate(members):
        struct = builder.insert_value(struct, member, k)
    return struct


def _begin(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start, stop, stride = (builder.extract_value(values[0], k) for k in range(3))
    with builder.goto_entry_block():
        following = builder.alloca(INT)
    builder.store(start, following)
    return _result_of(context, builder, signature, [following, stop, stride])


def _advance(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    following, stop, stride = (builder.extract_value(values[0], k) for k in range(3))
    now, adding = builder.load(following), ir.FunctionType(INT, [INT, INT])
    after = builder.asm(adding, "add.s32 $0, $1, $2;", "=r,r,r", [now, stride], side_effect=False)
    builder.store(after, following)
    return _result_of(context, builder, signature, [now, builder.icmp_signed("<", now, stop)])

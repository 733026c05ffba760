"""The operations of core/formulas.py and lanes.py in LLVM's terms, as far as all devices agree.

Numba and numba-cuda each have their own `types` and `extending`, with the same interface.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, get_args, get_origin

import numpy as np
from llvmlite import ir

from jaxdpcc.annealing import lanes
from jaxdpcc.core import formulas

INT = ir.IntType(32)


class Dialect:
    """One of the two compilers."""

    def __init__(self, types: Any, extending: Any) -> None:
        self.types, self.extending = types, extending

    def type_of(self, kind: Any) -> Any:
        """Return the compiler's type for a number, for a table, or for a named tuple of these."""
        if get_origin(kind) is lanes.Table:
            return self.types.CPointer(self.type_of(*get_args(kind)))
        if not issubclass(kind, tuple):
            return getattr(self.types, np.dtype(kind).name)
        members = tuple(map(self.type_of, lanes.members_of(kind).values()))
        return self.types.BaseTuple.from_types(members, kind)

    def define(self, function: Callable[..., Any], result: Any, emit: Callable[..., Any]) -> None:
        """Have a call of the function compiled as `emit(builder, *arguments)`. `result` is its
        type, or a function of the arguments' types that returns it, or None to refuse them."""

        def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            value = emit(builder, *values)
            return context.get_dummy_value() if result == self.types.none else value

        self.define_in_context(function, result, lower)

    def define_in_context(self, function: Any, result: Any, lower: Callable[..., Any]) -> None:
        """The same, with a function that gets all that Numba gives for lowering a call."""

        def typer(*kinds: Any) -> Any:
            is_fixed = isinstance(result, self.types.Type)
            return result if is_fixed else result(*map(self.types.unliteral, kinds))

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        self.extending.type_callable(function)(lambda _context: typer)
        self.extending.lower_builtin(function, self.types.VarArg(self.types.Any))(lower)

    def if_floats(self, *kinds: Any) -> Any:
        """Refuse a float64, which is what a constant that is no `f32` leads to."""
        return self.types.float32 if set(kinds) == {self.types.float32} else None

    def admit_kernel_code(self, **options: Any) -> None:
        for function in formulas.KERNEL_CODE:
            itself = functools.wraps(function)(lambda *_, own=function: own)
            self.extending.overload(function, options, strict=False)(itself)

    def define_numbers(self) -> None:
        types, if_floats = self.types, self.if_floats
        self.define(formulas.where, lambda _, a, b: a if a == b else None, ir.IRBuilder.select)
        self.define(formulas.root, if_floats, calling("llvm.sqrt.f32"))
        self.define(formulas.floor, if_floats, calling("llvm.floor.f32"))
        self.define(formulas.bits_of, {types.float32: types.int32}.get, _as_type(INT))
        self.define(formulas.float_of, {types.int32: types.float32}.get, _as_type(ir.FloatType()))
        self.define(lanes.count_bits, types.int32, lambda b, word: b.trunc(b.ctpop(word), INT))
        self.define(lanes.lowest_bit, {types.uint32: types.int32}.get, _trailing_zeros)

        def convert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return context.cast(builder, *values, *signature.args, signature.return_type)

        self.define_in_context(formulas.as_f32, types.float32, convert)
        self.define_in_context(formulas.as_i32, types.int32, convert)
        self.define_in_context(formulas.as_u32, types.uint32, convert)

    def define_tables(self) -> None:
        """A table is a bare pointer, with no count of references and no negative indices."""

        def item_of(kind: Any) -> Any:
            is_tuple = isinstance(kind, self.types.NamedTupleClass)
            return self.type_of(kind.instance_class) if is_tuple else kind.dtype

        def moved(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            start = context.cast(builder, values[1], signature.args[1], self.types.int64)
            kind = context.get_value_type(signature.return_type)
            return builder.bitcast(builder.gep(values[0], [start]), kind)

        def on_stack(context: Any, builder: Any, signature: Any, _values: Any) -> Any:
            item = context.get_data_type(signature.return_type.dtype)
            with builder.goto_entry_block():
                return builder.alloca(item, lanes.PRIVATE_ITEMS)

        self.define_in_context(
            lanes.table_at, lambda table, _, kind: type(table)(item_of(kind)), moved
        )
        self.define_in_context(
            lanes.private, lambda kind: self.types.CPointer(item_of(kind)), on_stack
        )


def calling(name: str, result: Any = None) -> Callable[..., Any]:
    """Return the `emit` that calls one of LLVM's functions. By default its result has the type of
    its first argument."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result or values[0].type, [value.type for value in values])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(function, values)

    return emit


def _as_type(kind: Any) -> Callable[..., Any]:
    return lambda builder, value: builder.bitcast(value, kind)


def _trailing_zeros(builder: Any, word: Any) -> Any:
    is_never_zero = ir.IntType(1)(1)
    return builder.cttz(word, is_never_zero)

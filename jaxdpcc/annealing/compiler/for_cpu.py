"""A model's kernel for this machine's processor, by Numba."""

from types import ModuleType
from typing import Any

import numba
from llvmlite import binding, ir
from numba import extending, types

from jaxdpcc.annealing import lanes
from jaxdpcc.annealing.compiler.primitives import INT, Dialect, calling
from jaxdpcc.annealing.loop import ENTRY, Launch, annealer, tables_of
from jaxdpcc.annealing.processor import target_machine
from jaxdpcc.core import formulas
from jaxdpcc.core.formulas import i32


def object_code(model: ModuleType) -> bytes:
    """Return an object file. Its entry takes the addresses of a `Launch` and of the tables."""
    return bytes(target_machine().emit_object(optimised(model)))


def optimised(model: ModuleType) -> Any:
    """Return LLVM's module, with all of the kernel inlined into its entry.

    Numba would optimise each function together with all that it calls, and so the same code many
    times over. kernel.py turns that off, and here the whole is optimised once.
    """
    dialect, anneal = _dialect(), annealer(model)
    dialect.admit_kernel_code(error_model="numpy", no_cfunc_wrapper=True)

    def entry(launch: Any, tables: Any) -> None:
        anneal(launch[0], tables[0], launch[0].memory, i32(0), i32(1))

    addresses = (types.CPointer(dialect.type_of(kind)) for kind in (Launch, tables_of(model)))
    compiled = numba.cfunc(types.void(*addresses), error_model="numpy")(entry)
    module = binding.parse_assembly(compiled.inspect_llvm().replace("noinline", "alwaysinline"))
    for variable in module.global_variables:
        variable.linkage = variable.linkage if variable.is_declaration else "internal"
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = ENTRY
        elif not function.is_declaration:
            function.linkage = "internal"
            function.add_function_attribute("alwaysinline")
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    passes = binding.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def _dialect() -> Dialect:
    dialect = Dialect(types, extending)
    dialect.define_numbers()
    dialect.define_tables()
    # A processor without the instruction rounds twice, as XLA does there.
    dialect.define(formulas.fused, dialect.if_floats, calling("llvm.fmuladd.f32"))
    dialect.define(formulas.product, dialect.if_floats, ir.IRBuilder.fmul)
    dialect.define(lanes.threads, types.int32, lambda _: INT(1))
    dialect.define(lanes.own_thread, types.int32, lambda _: INT(0))
    dialect.define(lanes.sync, types.none, lambda _: None)
    dialect.define(lanes.total, {types.int32: types.int32}.get, lambda _, part: part)
    dialect.define(lanes.ballot, {types.uint32: types.uint32}.get, lambda _, bits: bits)
    extending.register_jitable(lanes.counting)
    return dialect

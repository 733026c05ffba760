"""A model's kernel for one of NVIDIA's GPUs, by numba-cuda. A block is one warp, and one walker."""

import re
from types import ModuleType
from typing import Any

import numpy as np
from cuda.core import Program, ProgramOptions
from llvmlite import ir
from numba import cuda
from numba.cuda import extending, types

from jaxdpcc.annealing import lanes
from jaxdpcc.annealing.compiler.counting import define_counting
from jaxdpcc.annealing.compiler.primitives import INT, Dialect, calling
from jaxdpcc.annealing.compiler.shared_memory import define_shared_memory, shared_memory
from jaxdpcc.annealing.lanes import WALKERS_A_MULTIPROCESSOR, WARP, table_at
from jaxdpcc.annealing.loop import ENTRY, Launch, annealer, tables_of
from jaxdpcc.core import formulas
from jaxdpcc.core.formulas import i32, i64

_ALL_THREADS = INT(-1)
_FIRST_WITH_WARP_SUMS = 80

# numba-cuda 0.30 asks for this alias, which NumPy 2.5 has dropped. This process is ours alone.
vars(np).setdefault("row_stack", np.vstack)


def cubin(text: str, target: str) -> bytes:
    """Return machine code for a target such as "sm_90-shared". A driver may refuse newer PTX."""
    options = ProgramOptions(arch=target.partition("-")[0])
    return bytes(Program(text, "ptx", options).compile("cubin").code)


def ptx(model: ModuleType, target: str) -> str:
    """Return the kernel, whose parameters are the members of a `Launch` and of the tables."""
    architecture, memory = target.removeprefix("sm_").split("-")
    dialect, anneal = _dialect(int(architecture)), annealer(model)
    dialect.admit_kernel_code(forceinline=True)

    def in_shared(launch: Launch, tables: Any) -> None:
        anneal(launch, tables, shared_memory(), cuda.blockIdx.x, cuda.gridDim.x)

    def in_global(launch: Launch, tables: Any) -> None:
        own = table_at(launch.memory, i64(cuda.blockIdx.x) * launch.memory_words, i32)
        anneal(launch, tables, own, cuda.blockIdx.x, cuda.gridDim.x)

    text, _ = cuda.compile_ptx(
        in_shared if memory == "shared" else in_global,
        (dialect.type_of(Launch), dialect.type_of(tables_of(model))),
        cc=divmod(int(architecture), 10),
        launch_bounds=(WARP, WALKERS_A_MULTIPROCESSOR),
    )
    (mangled,) = re.findall(r"\.entry (\w+)", text)
    return str(text).replace(mangled, ENTRY).rstrip("\0")


def _emit_thread(builder: Any) -> Any:
    # The mask tells the compiler that a loop over 32 lanes has one turn.
    return builder.and_(calling("llvm.nvvm.read.ptx.sreg.tid.x", INT)(builder), INT(WARP - 1))


def _emit_sync(builder: Any) -> None:
    calling("llvm.nvvm.bar.warp.sync", ir.VoidType())(builder, _ALL_THREADS)


def _across_warp(builder: Any, instruction: str, value: Any) -> Any:
    return builder.asm(ir.FunctionType(INT, [INT]), instruction, "=r,r", [value], side_effect=True)


def _emit_ballot(builder: Any, bits: Any) -> Any:
    _emit_sync(builder)
    vote = "{ .reg .pred voted; setp.ne.u32 voted, $1, 0; vote.sync.ballot.b32 $0, voted, -1; }"
    return _across_warp(builder, vote, bits)


def _dialect(architecture: int) -> Dialect:
    def emit_total(builder: Any, part: Any) -> Any:
        _emit_sync(builder)
        if architecture >= _FIRST_WITH_WARP_SUMS:
            return _across_warp(builder, "redux.sync.add.s32 $0, $1, -1;", part)
        for apart in (16, 8, 4, 2, 1):
            other = _across_warp(builder, f"shfl.sync.bfly.b32 $0, $1, {apart}, 31, -1;", part)
            part = builder.add(part, other)
        return part

    dialect = Dialect(types, extending)
    dialect.define_numbers()
    dialect.define_tables()
    dialect.define(formulas.fused, dialect.if_floats, calling("llvm.fma.f32"))
    dialect.define(formulas.product, dialect.if_floats, calling("__nv_fmul_rn"))
    dialect.define(lanes.threads, types.int32, lambda _: INT(WARP))
    dialect.define(lanes.own_thread, types.int32, _emit_thread)
    dialect.define(lanes.sync, types.none, _emit_sync)
    dialect.define(lanes.total, {types.int32: types.int32}.get, emit_total)
    dialect.define(lanes.ballot, {types.uint32: types.uint32}.get, _emit_ballot)
    define_shared_memory(dialect)
    define_counting(dialect)
    return dialect

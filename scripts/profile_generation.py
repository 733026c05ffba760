"""Where a generation's time goes: JAX's profiler, summed by the phases' named scopes.

    python scripts/profile_generation.py [CONFIG [ALGORITHM]] [--kernels N]

It leaves out the walkers. The profiler adds about a microsecond to every kernel, so read the
shares, not the total.
"""

import argparse
import re
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxdpcc
from jaxdpcc.compiling.programs import compiled
from jaxdpcc.core import backend
from jaxdpcc.runs.fused import advance
from jaxdpcc.runs.optimizer import Optimizer

PHASES = ("coverage", "network", "variation", "cloning", "survival", "exchange")
GENERATIONS = 32


def kernel_times(function) -> Counter:
    with tempfile.TemporaryDirectory() as folder:
        settings = jax.profiler.ProfileOptions()
        settings.python_tracer_level = 0
        with jax.profiler.trace(folder, profiler_options=settings):
            jax.block_until_ready(function())
        data = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    times: Counter = Counter()
    for event in (e for plane in data.planes for line in plane.lines for e in line.events):
        times[event.name] += event.duration_ns
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", default="configs/benchmark.toml")
    parser.add_argument("algorithm", nargs="?", default="dpccmolsia")
    parser.add_argument("--kernels", type=int, default=0, help="also list the slowest kernels")
    parser.add_argument("--evaluations", type=float, default=2e7, help="the run's budget")
    arguments = parser.parse_args()
    problem, budget = jaxdpcc.load_problem(arguments.config), int(arguments.evaluations)
    islands = {"width": 0} if arguments.algorithm == "dpccmolsia-plus" else {}
    optimizer = jaxdpcc.build(problem, arguments.algorithm, evaluations=budget, **islands)
    keys, generations = np.uint32([[0, 1]]), np.int32(GENERATIONS)
    state = [compiled(Optimizer.init)(optimizer, keys[0])]
    fixed = jax.device_put((optimizer.algorithm, optimizer.problem, optimizer.horizon))
    began = time.perf_counter()
    traced = jax.jit(partial(advance, 1), compiler_options=backend.options()).lower(
        fixed, keys, state, generations
    )
    tracing = time.perf_counter() - began
    program = traced.compile()
    print(f"Tracing {tracing:.1f} s, compilation {time.perf_counter() - began - tracing:.1f} s")
    batch, durations = optimizer.evaluations_after(GENERATIONS) - optimizer.evaluations_after(0), []
    for _ in range(max(200_000 // batch, 3)):
        began = time.perf_counter()
        state = jax.block_until_ready(program(fixed, keys, state, generations))
        durations.append(time.perf_counter() - began)
    print(f"Unprofiled: {np.median(durations) / batch * 1e6:.1f} us an evaluation")

    names = dict(
        re.findall(r'%(\S+) = .*?(?:op_name="([^"]*)"|$)', program.as_text(), re.MULTILINE)
    )
    times = kernel_times(lambda: program(fixed, keys, state, generations))
    kernels = Counter(
        {k: t for k, t in times.items() if k in names and not k.startswith(("while", "cond"))}
    )
    phases: Counter = Counter()
    for kernel, duration in kernels.items():
        phase = next((p for p in PHASES if f"/{p}/" in names[kernel]), "copies and the rest")
        phases["the annealing kernel" if "ffi_call" in names[kernel] else phase] += duration
    print(f"{len(kernels)} kernels")
    for name, duration in (*phases.most_common(), *kernels.most_common(arguments.kernels)):
        origin = re.sub(r"while/body/|closed_call/|cond/branch_\d_fun/", "", names.get(name, ""))
        print(f"{duration / kernels.total():6.1%}  {name}  {origin[-60:]}")


if __name__ == "__main__":
    main()

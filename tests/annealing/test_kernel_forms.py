"""Every form of the annealing kernel gives the CPU's bytes, with no GPU to run on."""

import functools
import os
import platform
import re
import subprocess
import sys
from importlib.util import find_spec

import jax
import numpy as np
import pytest
from emulation import warp
from emulation.ptx import Program

from jaxdpcc.annealing import lanes, samples, selfcheck
from jaxdpcc.sensors.kernels import DEPLOYMENT, KERNELS, SITING

pytestmark = pytest.mark.cluster
# A group's tests share a process, and so what it has compiled.
each_kernel = pytest.mark.parametrize(
    "kernel", [pytest.param(k, id=k.name, marks=pytest.mark.xdist_group(k.name)) for k in KERNELS]
)


@functools.cache
def short_walks(kernel):
    """Those of the warm and the hot walker, which are the ones that accept much."""
    return [
        sample._replace(orders=sample.orders[1:], starts=sample.starts[1:], steps=60)
        for sample in samples.sample_walks(kernel)
    ]


@pytest.fixture
def card():
    if not find_spec("numba_cuda"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run `make cuda-compiler`")
    from emulation import card

    return card


def on_card(sample, shared):
    from jaxdpcc.annealing.on_gpu import GpuWalker

    return GpuWalker(sample.model, jax.devices()[0], shared)


@each_kernel
@pytest.mark.parametrize("as_warp", [False, True], ids=["one thread", "warp"])
def test_the_source_in_the_interpreter(kernel, as_warp):
    for sample in short_walks(kernel):
        assert sample.is_repeated_by(warp.InterpretedWalker(sample.model, as_warp))


@pytest.mark.parametrize("syncs", [True, False])
def test_the_warp_shows_a_missing_sync(syncs):
    memory, seen = [0], set()

    def write_then_read():
        if lanes.alone():
            memory[0] = 1
        if syncs:
            lanes.sync()
        seen.add(memory[0])

    warp.Warp(seed=0).run(write_then_read)
    assert seen == ({1} if syncs else {0, 1})


@each_kernel
@pytest.mark.parametrize("target", ["sm_90-shared", "sm_75-global"])
def test_the_ptx(kernel, target, card, monkeypatch):
    """In global memory there is room for one walker, so the other must follow it."""
    architecture, memory = target.split("-")
    launched = card.install(monkeypatch, architecture)
    monkeypatch.setattr("jaxdpcc.annealing.on_gpu._MOST_GLOBAL_BYTES", 1)
    for sample in short_walks(kernel):
        assert sample.is_repeated_by(on_card(sample, memory == "shared"))
    assert len(launched) == len(short_walks(kernel))
    ptx = card.ptx_of(kernel, target)
    assert not re.findall(r"\.f64|\.local|\bcall", ptx)
    assert not Program(ptx).fusable_products()
    # A GPU's speed is set by how much of this fits its cache of instructions.
    assert len(launched[0].executed) < 5500


@pytest.mark.xdist_group("siting")
def test_the_self_check_finds_a_wrong_instruction(card, monkeypatch):
    card.install(monkeypatch, "sm_75")
    ptx = card.ptx_of(SITING, "sm_75-global").replace("mul.rn.f32", "add.rn.f32")
    monkeypatch.setattr(card, "ptx_of", lambda *_: ptx)
    monkeypatch.setattr(selfcheck, "target_of", lambda *_, **__: "sm_75-global")
    monkeypatch.setattr(selfcheck, "_MEMORIES", {"global": False})
    sample = short_walks(SITING)[0]._replace(steps=0)
    monkeypatch.setattr(samples, "sample_walks", lambda _: [sample])
    assert "in global memory" in selfcheck.compare(SITING, jax.devices()[0])


# It prints the kernel's assembly for a processor with AVX2, whatever this one is.
FOR_AVX2 = """
import importlib, sys
from jaxdpcc.annealing import processor
processor.described = lambda: ("haswell", "")
from jaxdpcc.annealing.compiler import for_cpu
module = for_cpu.optimised(importlib.import_module(sys.argv[1]))
print(processor.target_machine().emit_assembly(module))
"""


@each_kernel
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86's assembly")
def test_the_cpus_loops_are_vectorised(kernel):
    command = sys.executable, "-c", FOR_AVX2, kernel.model
    text = subprocess.check_output(command, env=os.environ | {"NUMBA_OPT": "0"}, text=True)
    assert not re.findall(r"Py[A-Z]\w+|numba_\w+|NRT_\w+", text), "it needs more than its own code"
    if kernel == DEPLOYMENT:
        # A sector's loop has 50 multiply-adds. `gain` and `prepare` each have it for three forms.
        assert len(re.findall(r"vfn?m(add|sub)\d+ps", text)) >= 2 * 3 * 50
    else:
        assert "vpshufb" in text or "vpsadbw" in text  # AVX2 counts bits by these
        assert re.findall(r"vfmadd\d+ps", text)  # in the loop of the spacing


@pytest.mark.xdist_group("siting")
def test_two_gpus_share_the_walkers(card, monkeypatch):
    from jaxdpcc.annealing.walking import Walkers

    launched = card.install(monkeypatch, "sm_90")
    monkeypatch.setattr("jaxdpcc.annealing.placement.on_gpu", lambda _: True)
    monkeypatch.setattr("jaxdpcc.parallel.cores.devices", lambda: jax.devices() * 2)
    sample = short_walks(SITING)[0]._replace(steps=9)
    assert sample.is_repeated_by(Walkers(sample.model))
    assert len(launched) == 2
    assert np.any(sample.on_cpu().solutions[:, -1] != sample.starts)

"""Every compiled form of the annealing kernel gives the CPU's bytes, with no GPU to run on."""

import functools
import os
import platform
import re
import shutil
import subprocess
import sys

import absent_gpu
import build_ptx
import emulation
import jax
import numpy as np
import pytest

from jaxdpcc.annealing import compiling, selfcheck
from jaxdpcc.annealing.kernel import KERNELS

PTXAS = absent_gpu.PLUGINS / absent_gpu.CARD.toolkit / "bin/ptxas"
pytestmark = [
    pytest.mark.cluster,
    pytest.mark.xdist_group("kernel"),
    pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.source.parent.name),
]


@functools.cache
def sample_walks(kernel):
    return list(selfcheck.sample_walks(kernel))


def tool(name, remedy):
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(remedy)
    return name


def test_the_ptx_is_as_new_as_its_source(kernel):
    assert kernel.ptx.splitlines()[0] == build_ptx.first_line(kernel.source), "run `make ptx`"


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_the_ptx_assembles_without_spills(kernel, architecture, tmp_path):
    ptxas = tool(PTXAS, "run `make cuda-compiler`")
    command = [ptxas, "-v", f"-arch={architecture}", kernel.source.with_suffix(".ptx")]
    log = subprocess.run([*command, "-o", tmp_path / "out"], capture_output=True, check=True).stderr
    assert re.findall(rb"(\d+) bytes (?:stack frame|spill)", log) == [b"0"] * 6


def test_the_self_check_passes_on_the_ptx_that_ships(kernel):
    assert selfcheck.compare(kernel, functools.partial(emulation.run, "ptx")) == ""


@pytest.mark.parametrize("shared", [True, False], ids=["shared", "global"])
@pytest.mark.parametrize("form", ["warp", "races"])
def test_the_cuda_source_on_an_emulated_warp(kernel, form, shared):
    for sample in sample_walks(kernel):
        np.testing.assert_array_equal(emulation.run(form, sample, shared), sample.on_cpu())


def test_the_race_detector_sees_missing_fences(kernel):
    with pytest.raises(AssertionError, match="data race"):
        emulation.run("races", sample_walks(kernel)[0]._replace(steps=3), True, "unfenced")


def test_the_cpu_form_under_the_address_and_undefined_behaviour_sanitizers(kernel):
    for sample in sample_walks(kernel):
        long = sample._replace(steps=20_000)
        np.testing.assert_array_equal(emulation.run("cpu", long), long.on_cpu())


@pytest.mark.parametrize("shared", [True, False], ids=["shared", "global"])
def test_xla_compiles_the_self_checks_launch(kernel, shared):
    tool(PTXAS, "run `make cuda-compiler`")
    function, arguments = selfcheck.launcher(sample_walks(kernel)[0], shared)
    text = absent_gpu.compile_for_gpu(function, *arguments).as_text()
    assert f'name = "anneal_in_{"shared" if shared else "global"}"' in text.replace('\\"', '"')


def test_aarch64_gives_the_same_bytes(kernel):
    tool("aarch64-linux-gnu-g++", "install g++-aarch64-linux-gnu")
    tool("qemu-aarch64", "install qemu-user")
    for sample in sample_walks(kernel):
        np.testing.assert_array_equal(emulation.run("aarch64", sample), sample.on_cpu())


WALK = """
import ctypes, sys
from pathlib import Path
libraries = [ctypes.CDLL(path) for path in sys.argv[2:]]
buffers = [ctypes.create_string_buffer(Path(sys.argv[1], str(k)).read_bytes()) for k in range(17)]
pointers = (ctypes.c_void_p * 17)(*map(ctypes.addressof, buffers))
libraries[libraries[0].has_avx2()].anneal_buffers(pointers)
print(libraries[0].has_avx2())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="for x86 processors")
@pytest.mark.parametrize(
    ("processor", "has_avx2"), [("core2duo", 0), ("IvyBridge", 0), ("Haswell", 1)]
)
def test_an_older_processor_gets_a_library_that_it_can_run(kernel, processor, has_avx2, tmp_path):
    emulation.write_buffers(tmp_path, sample_walks(kernel)[-1], workspaces=1, gpu=False)
    paths = [compiling.library_of(kernel.source, v) for v in (compiling.PLAIN, compiling.AVX2)]
    command = [tool("qemu-x86_64", "install qemu-user"), "-cpu", processor, sys.executable, "-S"]
    assert int(subprocess.check_output([*command, "-c", WALK, tmp_path, *paths])) == has_avx2


def test_the_plain_library_reports_true_scores_too(kernel):
    plain, sample = type(kernel)(kernel.folder), sample_walks(kernel)[0]
    vars(plain)["library"] = plain.open(compiling.library_of(kernel.source, compiling.PLAIN))
    model = sample.model.replace(kernel=plain)
    last = sample._replace(model=model).on_cpu()[:, -model.record_words :]
    # A walk of no steps scores its start from nothing.
    again = sample._replace(starts=last[:, : model.solution_words].copy(), steps=0).on_cpu()
    found, expected = (model.fitness(r[:, -model.record_words :]) for r in (last, again))
    jax.tree.map(functools.partial(np.testing.assert_allclose, atol=0.005), found, expected)

"""Each form of the annealing kernel as a program for this machine."""

import functools
import platform
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np

from emulation.translate import translated
from jaxdpcc.kernels import compiling

HERE = Path(__file__).parent
WARNINGS = ("-Wall", "-Wextra", "-Wshadow", "-Werror", "-Wno-unknown-pragmas")
# A GPU rounds a multiply-add once, and so must what stands for one, or is compared with one.
FUSED = ("-mfma",) if platform.machine() == "x86_64" else ()
FORMS = {
    "cpu": (
        "-DON_CPU",
        "-O1",
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
        "-fno-inline",
        *WARNINGS,
    ),
    "warp": ("-O1", *WARNINGS),
    "races": ("-O1", "-fsanitize=thread"),
    "ptx": ("-O0", "-fwrapv"),
    "aarch64": ("-DON_CPU", "-O2", "-static", *WARNINGS),
}
_built = tempfile.TemporaryDirectory()


@functools.cache
def program(kernel, form):
    path = Path(_built.name, f"{kernel.name}-{form}")
    flags = [*compiling.FLAGS, *compiling.model_flags(kernel.source), *FORMS[form]]
    compiler = ["aarch64-linux-gnu-g++"] if form == "aarch64" else ["g++", *FUSED]
    if form == "ptx":
        path.with_suffix(".h").write_text(translated(kernel.ptx))
        flags.append(f'-DTRANSLATED="{path.with_suffix(".h")}"')
    subprocess.run([*compiler, *flags, HERE / "main.cc", "-o", path], check=True)
    return path


def write_buffers(folder, sample, workspaces, gpu):
    """A file for each buffer of a launch. The outputs start as noise."""
    model, launch, rng = sample.model, sample.launch(gpu), np.random.default_rng(0)
    shapes = launch.reports.shape, (workspaces, launch.workspace_words)
    buffers = [np.append(launch, model.sizes).astype(np.int32), sample.orders, sample.starts]
    buffers += jax.device_get(model.tables)
    buffers += [rng.integers(2**32, size=shape, dtype=np.uint32) for shape in shapes]
    for k, buffer in enumerate(buffers):
        buffer.tofile(f"{folder}/{k}")


def run(form, sample, shared=False, *more):
    """The trial's reports. In global memory, there are fewer blocks than walkers."""
    gpu = "-DON_CPU" not in FORMS[form]
    launch, path = sample.launch(gpu), program(sample.model.kernel, form)
    blocks = launch.walkers if shared else 2
    with tempfile.TemporaryDirectory() as folder:
        write_buffers(folder, sample, blocks if gpu and not shared else 1, gpu)
        arguments = folder, str(blocks), str(4 * launch.workspace_words * shared), *more
        # The sanitizers of older compilers fail where addresses are as random as they are today.
        runner = ["qemu-aarch64"] if form == "aarch64" else ["setarch", "-R"] * _may_fix_addresses()
        done = subprocess.run(
            [*runner, path, *arguments], capture_output=True, text=True, timeout=600
        )
        assert done.returncode == 0, done.stderr[:3000]
        return np.fromfile(f"{folder}/15", np.int32).reshape(launch.reports.shape)


@functools.cache
def _may_fix_addresses():
    return not subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode

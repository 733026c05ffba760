"""Compile each problem's walker.h into the walker.ptx beside it. `make ptx` brings NVRTC for that.

The PTX is committed, so that installing needs nothing of NVIDIA's. It comes from an old NVRTC, for
an old architecture, because a driver compiles older PTX and refuses newer.
"""

import ctypes
import sys
from pathlib import Path

from jaxdpcc.kernels import compiling

SOURCE = compiling.KERNELS / "gpu.cu"
NVRTC = Path(__file__).parents[1] / ".venv/nvrtc/nvidia/cuda_nvrtc/lib/libnvrtc.so.12"
# Nothing is fused unasked, as on a CPU.
OPTIONS = ("-arch=compute_75", "-std=c++17", "--fmad=false", "-default-device")


def first_line(model: Path) -> str:
    """It names the source, so that a test can tell when the PTX is out of date."""
    return (
        f"// Made by `make ptx` from the source with the digest {compiling.digest(model, SOURCE)}."
    )


def compiled(model: Path) -> str:
    nvrtc, program, size = ctypes.CDLL(str(NVRTC)), ctypes.c_void_p(), ctypes.c_size_t()
    source = SOURCE.read_text().replace("MODEL", f'"{model.relative_to(compiling.PACKAGE)}"')
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"gpu.cu", 0, None, None)
    options = [option.encode() for option in (*OPTIONS, f"-I{compiling.PACKAGE}")]
    failed = nvrtc.nvrtcCompileProgram(
        program, len(options), (ctypes.c_char_p * len(options))(*options)
    )

    def fetched(what: str) -> str:
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        getattr(nvrtc, f"nvrtcGet{what}")(program, text := ctypes.create_string_buffer(size.value))
        return text.value.decode()

    if (log := fetched("ProgramLog").strip()) or failed:
        sys.exit(log)
    lines = (" ".join(line.partition("//")[0].split()) for line in fetched("PTX").splitlines())
    # Constants are also emitted as variables, which nothing reads.
    used = (line for line in lines if line and not line.startswith(".global "))
    return "\n".join([first_line(model), *used, ""])


if __name__ == "__main__":
    for model in compiling.models():
        model.with_suffix(".ptx").write_text(compiled(model))

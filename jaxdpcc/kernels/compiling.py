"""Compiles each problem's walker.h into libraries for this machine's CPU.

The installer runs this file before the package exists, so it imports only the standard library.
`make` runs it after an edit.
"""

import functools
import hashlib
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
KERNELS = PACKAGE / "kernels"
# The first three make every compiler round alike, and the next three let it vectorise.
FLAGS = (
    *("-std=c++17", "-ffp-contract=off", "-fno-strict-aliasing"),
    *("-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"),
    *("-fno-exceptions", "-fno-rtti", f"-I{PACKAGE}"),
)
# Every machine gets the plain library. On x86 the loader takes the other if the processor can.
PLAIN, AVX2 = "plain", "avx2"
_AVX2_FLAGS = ("-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt")
_ZIG = (sys.executable, "-m", "ziglang", "c++", "-nostdlib++", "-mcpu=baseline", "-s", "-w")


def models() -> list[Path]:
    return sorted(PACKAGE.glob("*/*/walker.h"))


def library_of(model: Path, variant: str) -> Path:
    return model.with_name(f"libwalker-{variant}.so")


def digest(*sources: Path) -> str:
    """Of these files and all that they include. What is built from them carries it."""
    texts, waiting = {}, list(sources)
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path] = path.read_text(encoding="utf-8")
            named = (PACKAGE / name for name in re.findall(r'#include "(.*)"', texts[path]))
            waiting += filter(Path.is_file, named)
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()[:16]


def cpu_digest(model: Path) -> str:
    """This file is part of it, for its flags. So is the processor, for a shared checkout."""
    return digest(model, KERNELS / "cpu.cc", KERNELS / "compiling.py") + platform.machine()


def model_flags(model: Path) -> list[str]:
    """What cpu.cc needs to know, whoever compiles it."""
    jaxlib = find_spec("jaxlib")
    assert jaxlib
    assert jaxlib.origin
    return [
        f"-isystem{Path(jaxlib.origin).with_name('include')}",
        f'-DMODEL="{model.relative_to(PACKAGE).as_posix()}"',
        f'-DDIGEST="{cpu_digest(model)}"',
    ]


@functools.cache
def installed_compiler() -> tuple[str, ...] | None:
    """The first that can build a library in C++17."""
    for name in filter(None, (os.environ.get("CXX"), "c++", "g++", "clang++")):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.cc")
            source.write_text("#include <stdint.h>\nint f() { if (int a = 1; a) return a; }\n")
            command = [*shlex.split(name), *FLAGS, "-shared", str(source), "-o", f"{folder}/a.so"]
            try:
                if not subprocess.run(command, capture_output=True).returncode:
                    return tuple(shlex.split(name))
            except OSError:
                continue
    return None


def build(compiler: tuple[str, ...], model: Path, variant: str, library: Path) -> None:
    """The library is replaced in one step, since another process may have it open."""
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        flags = [*FLAGS, *model_flags(model), *(_AVX2_FLAGS if variant == AVX2 else ())]
        flags += ["-O3", "-shared", "-fPIC", "-fvisibility=hidden"]
        subprocess.run([*compiler, *flags, str(KERNELS / "cpu.cc"), "-o", str(built)], check=True)
        built.replace(library)


def is_current(model: Path, library: Path) -> bool:
    return library.exists() and cpu_digest(model).encode() in library.read_bytes()


def outdated() -> list[tuple[Path, str, Path]]:
    """The model, the variant and the library of each build that is due."""
    variants = (PLAIN, AVX2) if platform.machine().lower() in ("x86_64", "amd64") else (PLAIN,)
    builds = [(model, v, library_of(model, v)) for model in models() for v in variants]
    return [build for build in builds if not is_current(build[0], build[2])]


def build_all() -> None:
    """Without a compiler, PyPI's `ziglang` serves, which the installer then brings."""
    if builds := outdated():
        compiler = installed_compiler() or _ZIG
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda due: build(compiler, *due), builds))


if __name__ == "__main__":
    if outdated() and not installed_compiler():
        sys.exit("There is no C++ compiler here.")
    build_all()

"""A model's machine code, which Numba compiles once for each installation.

It compiles in a process of its own, so a run traces its terrain meanwhile, and a run that finds the
code never imports Numba. Numba's own cache would not notice an edit of a function that is called.
"""

import atexit
import functools
import hashlib
import os
import re
import subprocess
import sys
import threading
import zlib
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import cache_from_source
from pathlib import Path

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.machine import cache_home
from jaxdpcc.files import storage

CPU = "cpu"  # the target that is this machine's processor
_ROOT = Path(__file__).parents[2]
_COMPILER = "jaxdpcc.annealing.compiler"
_IMPORT = re.compile(r"^ *from (jaxdpcc[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_ERROR = re.compile(r"^[\w.]*Error: .*", re.MULTILINE)
# A process waits so long for another that compiles the same code, and then does so itself.
_PATIENCE_SECONDS = 180
# A GPU's code is compiled again if one of these changes. A CPU's needs none of them to run.
_GPU_PACKAGES = "numba-cuda", "cuda-bindings"


@dataclass(frozen=True)
class Kernel:
    """The annealing loop with one model, as loop.py describes it."""

    package: str  # it has the model in `walker.visits`, and small problems in `example`

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2]

    @property
    def model(self) -> str:
        return f"{self.package}.walker.visits"

    def code(self, target: str = CPU) -> "Future[bytes]":
        """Begin to read the code for a target, or else to compile it."""
        return _begun(self, target)

    def is_compiled(self, target: str = CPU) -> bool:
        return any((folder / self.file_name(target)).exists() for folder in _folders())

    def sources(self) -> list[Path]:
        """Return the package's files that the compiling process imports."""
        found, waiting = set(), [self.model, f"{_COMPILER}.__main__"]
        while waiting:
            path = _ROOT.joinpath(*waiting.pop().split(".")).with_suffix(".py")
            if path not in found and path.is_file():
                found.add(path)
                for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
                    waiting += [module, *(f"{module}.{n}" for n in re.findall(r"\w+", names))]
        return sorted(found)

    @functools.cache  # noqa: B019
    def file_name(self, target: str) -> str:
        """Its ending follows the source, and its stem the machine, as nodes share folders."""
        from jaxdpcc.annealing import processor

        machine = processor.described() if target == CPU else tuple(map(version, _GPU_PACKAGES))
        source = hashlib.sha256(b"".join(path.read_bytes() for path in self.sources()))
        for_machine = zlib.crc32(repr(machine).encode())
        return f"{self.name}-{target}-{for_machine:08x}.{source.hexdigest()[:20]}"


def _folders() -> list[Path]:
    """Code is kept in the first of these that can be written, as Numba keeps its own."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "jaxdpcc")]
    return [Path(cache_from_source(__file__)).parent, cache_home().with_name("jaxdpcc-kernels")]


@functools.cache
def _begun(kernel: Kernel, target: str) -> "Future[bytes]":
    future: Future[bytes] = Future()

    def fulfil() -> None:
        try:
            future.set_result(_kept(kernel, target))
        except Exception as error:  # it is raised where the code is needed
            future.set_exception(error)

    # A pool's thread would keep a command that has refused its input from ending.
    threading.Thread(target=fulfil, daemon=True).start()
    return future


def _kept(kernel: Kernel, target: str) -> bytes:
    name, code = kernel.file_name(target), None
    if found := _read(name):
        return found
    from filelock import FileLock

    kind = name.partition(".")[0]
    for folder in _folders():
        with suppress(OSError):  # a folder that cannot be written costs time, and nothing else
            folder.mkdir(parents=True, exist_ok=True)
            # Of many ranks, one compiles and the others wait for it.
            with FileLock(folder / f"{kind}-lock", timeout=_PATIENCE_SECONDS):
                if found := _read(name):
                    return found
                code = code or _compiled(kernel, target)
                for outdated in folder.glob(f"{kind}.*"):
                    outdated.unlink()
                with suppress(InputError):
                    storage.write(folder / name, zlib.compress(code))
                    return code
    return code or _compiled(kernel, target)


def _read(name: str) -> bytes | None:
    """zlib's checksum finds damage, which in machine code would be a crash."""
    for folder in _folders():
        with suppress(OSError, zlib.error):
            return zlib.decompress((folder / name).read_bytes())
    return None


def child_environment() -> dict[str, str]:
    """Return the environment in which a new Python finds the packages that this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def _compiled(kernel: Kernel, target: str) -> bytes:
    # A user's settings for Numba, such as NUMBA_DISABLE_JIT, are for the user's own code.
    environment = {k: v for k, v in child_environment().items() if not k.startswith("NUMBA_")}
    environment |= {"NUMBA_OPT": "0"} if target == CPU else {}
    command = sys.executable, "-P", "-m", _COMPILER, kernel.model, target
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        atexit.register(process.kill)
        code, errors = process.communicate()
    if process.returncode:
        *_, cause = "it was killed", *_ERROR.findall(errors.decode(errors="replace"))
        raise InputError(
            f"Numba could not compile the walkers for {target} ({cause}). Install jaxdpcc again"
            f"{'' if target == CPU else ', with its cuda extra'}."
        )
    return code

"""Compiled programs, kept between runs. JAX neither repairs nor bounds its cache.

The command turns JAX's cache on. A library must not, so there only programs.py uses the folder.
"""

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from jaxdpcc.core.machine import cache_home, cpuinfo_line

MOST_BYTES = 1 << 30
DAMAGED = "A damaged entry of the compilation cache is being replaced."
_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_LEAST_SECONDS, _NEVER = 0.1, float("inf")
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")


def set_up(rank: int) -> None:
    """Before JAX starts."""
    # All ranks compile the same evaluator, and their writes to one file could interleave.
    least = os.environ.get("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", _LEAST_SECONDS)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = str(_NEVER if rank else least)
    with suppress(OSError):
        if _FOLDER not in os.environ:
            _own_folder().mkdir(parents=True, exist_ok=True)
            os.environ[_FOLDER] = str(_own_folder())
    if rank == 0:
        trim_own()


def _own_folder() -> Path:
    """Nodes that share a home folder may have different instruction sets."""
    return cache_home() / f"{zlib.crc32(cpuinfo_line('flags', 'Features').encode()):08x}"


def trim_own() -> None:
    """A folder that the user has chosen may hold other programs' entries."""
    if folder() == str(_own_folder()):
        with suppress(OSError):
            trim(cache_home(), MOST_BYTES)


def trim(home: Path, most_bytes: int) -> None:
    """Delete the entries that have been unused for longest, until the rest fit."""
    entries = [(path, path.stat()) for path in home.glob("*/*") if path.is_file()]
    entries.sort(key=lambda entry: -max(entry[1].st_atime, entry[1].st_mtime))
    for path, status in entries:
        most_bytes -= status.st_size
        if most_bytes < 0:
            path.unlink(missing_ok=True)


def repair(warning: str) -> str | None:
    """If JAX warns that it cannot read an entry, delete it, and JAX writes it anew. Returns what
    to tell the user. The warning names the program, but not which of its entries it is."""
    if not (program := _UNREADABLE.match(warning)):
        return None
    with suppress(OSError):
        entries = list(Path(folder()).glob(f"{program[1]}-*"))
        for path in [path for path in entries if _cut_short(path)] or entries:
            path.unlink(missing_ok=True)
    return DAMAGED


def _cut_short(path: Path) -> bool:
    try:
        zlib.decompress(path.read_bytes())
    except zlib.error:
        return True
    return False


def folder() -> str:
    """Empty if there is no cache."""
    return os.environ.get(_FOLDER, str(_own_folder()))


@contextmanager
def writing(wanted: bool) -> Iterator[None]:
    """Whether JAX keeps the programs that are compiled within."""
    import jax

    name = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, name)
    jax.config.update(name, 0 if wanted else _NEVER)
    try:
        yield
    finally:
        jax.config.update(name, before)


def ranks_own(ranks: int, worth_keeping: bool = True) -> AbstractContextManager[None]:
    """For programs that differ between the ranks of a job, so that each rank writes its own."""
    return writing(worth_keeping) if ranks > 1 else nullcontext()

"""The folder in which compiled programs are kept between runs."""

import functools
import os
import uuid
from contextlib import suppress
from pathlib import Path

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.machine import cache_home
from jaxdpcc.files import storage

MOST_BYTES = 1 << 30
_CHOSEN_FOLDER = "JAX_COMPILATION_CACHE_DIR"


def path_of(name: str) -> Path | None:
    """Return where the program of this name is kept, or None if the cache is turned off."""
    folder = os.environ.get(_CHOSEN_FOLDER, str(cache_home() / "programs"))
    return Path(folder, f"program-{name}") if folder and "://" not in folder else None


def write(path: Path, content: bytes) -> None:
    """Keep a program. An unwritable cache costs a compilation and nothing else."""
    own = path.with_suffix(f".{uuid.uuid4().hex}")  # other ranks may be writing the same program
    with suppress(InputError, OSError):
        storage.write(own, content)
        own.replace(path)
        if _CHOSEN_FOLDER not in os.environ:  # the user's folder may hold other programs' entries
            trim(cache_home(), MOST_BYTES)


@functools.cache
def trim(home: Path, most_bytes: int) -> None:
    """Once in a process, delete the entries that have been unused longest, until the rest fit."""
    entries = [(path, path.stat()) for path in home.glob("*/*") if path.is_file()]
    entries.sort(key=lambda entry: -max(entry[1].st_atime, entry[1].st_mtime))
    for path, status in entries:
        most_bytes -= status.st_size
        if most_bytes < 0:
            path.unlink(missing_ok=True)

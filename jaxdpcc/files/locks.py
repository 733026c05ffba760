"""One process to a folder. The system drops the lock when its process ends, however it does."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxdpcc.core.errors import InputError

# NFS passes a lock on to the other nodes only if it is on a regular file.
NAME = ".lock"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make sure that the folder can be written, and keep other processes out of it."""
    path = folder / NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    with file:
        # The last holder may have removed this file between our opening and our locking it.
        if _taken(file.fileno()) or not os.fstat(file.fileno()).st_nlink:
            raise InputError(
                f"Another process is writing to {folder}. Stop it, or choose another --out."
            )
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes no open file, and it does no harm
                path.unlink()


def _taken(descriptor: int) -> bool:
    """Lock the file, or tell that another process has."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return False
    except OSError as error:  # some cluster file systems have no locks at all
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False

"""One process to a folder. The system drops the lock when its process ends, however it does."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from jaxdpcc.core.errors import InputError

NAME = ".lock"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make sure that the folder can be written, and keep other processes out of it."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError):  # some cluster file systems have no locks
                held.enter_context(FileLock(folder / NAME, timeout=0))
        except Timeout:
            raise InputError(
                f"Another process is writing to {folder}. Stop it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another --out."
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes no open file, and it does no harm
                (folder / NAME).unlink()

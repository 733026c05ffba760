"""The trials since a checkpoint, each written as it ends, so that not even a kill loses one."""

import glob
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.evaluation import trials
from jaxdpcc.evaluation.trials import Trials


class Journal:
    """Each rank appends to a file of its own, and so does each start, since the last one's may
    end in half a trial."""

    def __init__(self, checkpoint: Path, rank: int) -> None:
        self._stem, self._rank = f"{checkpoint}.trials-", rank
        self._file: BinaryIO | None = None
        self._has_failed = False

    def read(self) -> Iterator[Trials]:
        for path in self._paths():
            yield from trials.decoded(path.read_bytes())

    def append(self, new: Trials) -> None:
        if self._has_failed:
            return
        try:
            if not self._file:
                start = len(glob.glob(f"{glob.escape(self._stem)}{self._rank}-*"))
                self._file = open(f"{self._stem}{self._rank}-{start}", "ab")  # noqa: SIM115
            self._file.write(new.encoded())
            self._file.flush()
        except OSError as error:
            self._has_failed = True
            warn(
                RunWarning,
                f"Trials cannot be written beside the checkpoint ({error.strerror}). The run goes "
                "on, and a kill would lose those since its last save.",
            )

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # `append` has said so
                self._file.close()
        self._file, self._has_failed = None, False

    def clear(self) -> None:
        """Remove the files of all ranks, once a checkpoint holds their trials."""
        self.close()
        for path in self._paths():
            with suppress(OSError):  # another rank may have been quicker
                path.unlink()

    def _paths(self) -> list[Path]:
        return sorted(map(Path, glob.glob(f"{glob.escape(self._stem)}*-*")))

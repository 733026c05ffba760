"""Notes and progress on standard error. Standard output is kept for results."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich import progress as rich
from rich.console import Console

from jaxdpcc.core.messages import LOG, Progress, unwatched


class _Bar:
    def __init__(self, bar: rich.Progress) -> None:
        self._bar, self._stage = bar, ""
        self._task: rich.TaskID | None = None

    def __call__(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        if stage != self._stage or self._task is None:
            if self._task is not None:
                self._bar.remove_task(self._task)
            self._stage = stage
            self._task = self._bar.add_task(stage, total=None if fraction is None else 1, detail="")
        self._bar.update(self._task, completed=fraction, detail=detail)


class _Tenths:
    """For a file or a pipe: a line for each tenth of a stage."""

    _shown: tuple[str, int] = ("", 0)

    def __call__(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        tenths = int(10 * (fraction or 0))
        if (stage, tenths) != self._shown:
            self._shown = (stage, tenths)
            bar = "" if fraction is None else f" [{'#' * tenths:.<10}] {fraction:4.0%} {detail}"
            print(stage + bar.rstrip(), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    """It looks standard error up each time, since a bar replaces that while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def reporting(rank: int = 0, notes: bool = True) -> Iterator[Progress]:
    """Only rank 0 shows anything."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with ExitStack() as stack:
        if notes and not rank:
            stack.callback(LOG.setLevel, LOG.level)
            stack.callback(LOG.removeHandler, handler := _Notes())
            LOG.addHandler(handler)
            LOG.setLevel(logging.INFO)
        if rank or not console.is_terminal:
            yield unwatched if rank else _Tenths()
            return
        columns = (
            *(rich.SpinnerColumn(), rich.TextColumn("{task.description}"), rich.BarColumn(16)),
            *(rich.TaskProgressColumn(), rich.TimeRemainingColumn(compact=True)),
            rich.TextColumn("{task.fields[detail]}", markup=False),
        )
        bar = rich.Progress(
            *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
        )
        yield _Bar(stack.enter_context(bar))

"""Notes and progress on standard error. Standard output is kept for results."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from jaxdpcc.reports.progress import Reporter


class _Bar(Reporter):
    def __init__(self, bar: Progress) -> None:
        self._bar, self._stage = bar, ""
        self._task: TaskID | None = None

    def note(self, text: str) -> None:
        self._bar.console.print(text, style="yellow" if text.startswith("Warning") else None)

    def progress(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        if stage != self._stage or self._task is None:
            if self._task is not None:
                self._bar.remove_task(self._task)
            self._stage = stage
            self._task = self._bar.add_task(stage, total=None if fraction is None else 1, detail="")
        self._bar.update(self._task, completed=fraction, detail=detail)


class _Log(Reporter):
    """For a file or a pipe: a line for each tenth of a stage."""

    _shown: tuple[str, int] = ("", 0)

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def progress(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        tenths = int(10 * (fraction or 0))
        if (stage, tenths) != self._shown:
            self._shown = (stage, tenths)
            self.note(
                stage
                if fraction is None
                else f"{stage} [{'#' * tenths:.<10}] {fraction:4.0%} {detail}".rstrip()
            )


@contextmanager
def reporting(rank: int = 0) -> Iterator[Reporter]:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if rank or not console.is_terminal:
        yield Reporter() if rank else _Log()
        return
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}"),
        BarColumn(16),
        TaskProgressColumn(),
        TimeRemainingColumn(compact=True),
    )
    detail = TextColumn("{task.fields[detail]}", markup=False)
    with Progress(
        *columns,
        detail,
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        yield _Bar(bar)

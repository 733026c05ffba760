"""SIGINT and SIGTERM, put off until the run is at a point where it can be saved."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Stopped(BaseException):
    """A signal has ended the work. Like KeyboardInterrupt, it is no error to be caught."""

    def __init__(self, number: int, message: str = "Stopped.") -> None:
        super().__init__(message)
        self.status = 128 + number


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Yields a list that collects the signals that arrive."""
    arrived: list[int] = []

    def note(number: int, _frame: Any) -> None:
        arrived.append(number)

    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield arrived
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

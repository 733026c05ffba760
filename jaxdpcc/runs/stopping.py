"""SIGINT and SIGTERM, put off until the run is at a point where it can be saved."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from jaxdpcc.cluster import watchdog
from jaxdpcc.core.errors import InputError


class Stopped(BaseException):
    """A signal has ended the work. Like KeyboardInterrupt, it is no error to be caught."""

    def __init__(self, number: int, message: str = "Stopped.") -> None:
        super().__init__(message)
        self.status = 128 + number


_STOPS = (signal.SIGINT, signal.SIGTERM)


class Signals:
    number = 0  # of the last one to arrive

    def __init__(self) -> None:
        self._urgent: Callable[[], None] | None = None
        self._lock = threading.Lock()

    def on_arrival(self, urgent: Callable[[], None] | None) -> None:
        """What to do at once, even while the main thread waits for compiled code."""
        with self._lock:
            self._urgent = urgent

    def watch(self, wakeups: socket.socket) -> None:
        while numbers := wakeups.recv(64):
            for number in set(numbers) & set(_STOPS):
                # If this fails, so will the main thread's own attempt, which reports it.
                with self._lock, suppress(InputError):
                    if self._urgent:
                        self._urgent()
                watchdog.note_signal(number)


@contextmanager
def deferred_signals() -> Iterator[Signals]:
    signals = Signals()

    def note(number: int, _frame: Any) -> None:
        signals.number = number

    # Python's handlers wait for the main thread, but this socket hears of a signal at once.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=signals.watch, args=(reader,), daemon=True)
    watcher.start()
    previous = {number: signal.signal(number, note) for number in _STOPS}
    previous_socket = signal.set_wakeup_fd(writer.fileno())
    try:
        yield signals
    finally:
        signal.set_wakeup_fd(previous_socket)
        for number, handler in previous.items():
            signal.signal(number, handler)
        writer.close()
        watcher.join()
        reader.close()

"""What the user should hear of, short of an error: warnings, notes and progress."""

import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

LOG = logging.getLogger("jaxdpcc")
_PACKAGE = str(Path(__file__).parents[1])


class InputWarning(UserWarning):
    """Some input was left out or looks wrong. The message names it, and the remedy."""


class RunWarning(UserWarning):
    """A run was slower or yields less than usual, such as no feasible solution or no picture."""


@dataclass
class Heard:
    warnings: list[str] = field(default_factory=list)  # of the input
    notes: list[str] = field(default_factory=list)


_listener: ContextVar[Heard | None] = ContextVar("listener", default=None)


@contextmanager
def listening() -> Iterator[Heard]:
    """Keep what is said meanwhile, for a report."""
    token = _listener.set(heard := Heard())
    try:
        yield heard
    finally:
        _listener.reset(token)


def listed(items: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def counted(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,.0f} {noun}s"


def money(amount: float, currency: str = "") -> str:
    """Return an amount in all its digits, after a sign such as $ or before a code such as EUR."""
    digits = f"{amount:,.15g}" if amount % 1 == 0 or amount < 100 else f"{amount:,.2f}"
    return (
        f"{currency}{digits}" if currency[-1:] in tuple("$€£¥₹") else f"{digits} {currency}".strip()
    )


def rounded(value: float, up: bool) -> float:
    """Return the value to two significant digits, as a limit or a default is given."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(value / unit) * unit:.2g}")


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def warn(category: type[UserWarning], text: str) -> None:
    """The warning points to the caller's line outside this package."""
    if category is InputWarning and (heard := _listener.get()):
        heard.warnings.append(text)
    level, frame = 1, sys._getframe()  # noqa: SLF001
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)


def note(text: str) -> None:
    if heard := _listener.get():
        heard.notes.append(text)
    LOG.info(text)


class Progress(Protocol):
    def __call__(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        """The stage that is under way, and how much of it is done if that is known."""


def unwatched(stage: str, fraction: float | None = None, detail: str = "") -> None:
    """The `Progress` of work that nobody watches."""

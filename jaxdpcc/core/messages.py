"""What the user should hear of, short of an error: warnings, notes and progress."""

import logging
import sys
import warnings
from pathlib import Path
from typing import Protocol

LOG = logging.getLogger("jaxdpcc")
_PACKAGE = str(Path(__file__).parents[1])


class InputWarning(UserWarning):
    """Some input was left out or looks wrong. The message names it, and the remedy."""


class RunWarning(UserWarning):
    """A run was slower or yields less than usual, such as no feasible solution or no picture."""


def warn(category: type[UserWarning], text: str) -> None:
    """The warning points to the caller's line outside this package."""
    level, frame = 1, sys._getframe()  # noqa: SLF001
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, category, stacklevel=level)


def note(text: str) -> None:
    LOG.info(text)


class Progress(Protocol):
    def __call__(self, stage: str, fraction: float | None = None, detail: str = "") -> None:
        """The stage that is under way, and how much of it is done if that is known."""


def unwatched(stage: str, fraction: float | None = None, detail: str = "") -> None:
    """The `Progress` of work that nobody watches."""

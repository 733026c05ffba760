"""The exceptions that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the caller can put right. The message names the cause and the remedy."""


class Disagreement(InputError):
    """The ranks of a job differ. All of them raise it together."""


class DeviceError(RuntimeError):
    """An accelerator gave a front that cannot be right. The run reports nothing."""


def missing_file(path: object) -> InputError:
    return InputError(
        f"There is no file {path}. Check the path; in a config it is relative to the config."
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or all of them if none is near."""
    known = list(known)
    nearest = difflib.get_close_matches(word, known, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."


def one_line(error: BaseException) -> str:
    """An unexpected error's kind and the first line of its message."""
    first, _, _ = str(error).strip().partition("\n")
    return f"{type(error).__name__}: {first}"

"""Calling a user's functions. A worker's process imports this module, so it must not need JAX."""

import time
from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]
Call = tuple[Function, tuple[Any, ...]]


def performed(calls: list[Call]) -> list[Any]:
    return [function(*arguments) for function, arguments in calls]


def timed(calls: list[Call]) -> tuple[list[Any], float]:
    """Return what the calls return, and their seconds."""
    began = time.monotonic()
    return performed(calls), time.monotonic() - began

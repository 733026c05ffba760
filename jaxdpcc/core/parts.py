"""A user's own code: a function, or a part of an algorithm."""

import importlib
import os
import sys
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from typing import Annotated, Any

from pydantic import PlainSerializer, WithJsonSchema

from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError

# Modules whose names another directory's have taken, by their own directory and name.
_set_aside: dict[tuple[str | None, str], dict[str, Any]] = {}


@dataclass(frozen=True)
class Part:
    """A grouping, a variation or an algorithm. It is told from others by its digest."""

    name: str
    code: Any = field(compare=False, repr=False)
    digest: str = ""
    # A part that calls back into Python shares its programs with no other, however alike.
    caller: str = ""

    @classmethod
    def of(cls, given: Any, directory: str | None) -> "Part":
        """Take the code itself, or its name as `module:name`."""
        if isinstance(given, str):
            return cls(given, imported(given, directory))
        named = getattr(given, "func", given)  # a partial has its function's name
        return cls(getattr(named, "__name__", type(named).__name__), given)


# A setting that may hold a part. Files hold its name.
MayBePart = Annotated[
    Any,
    PlainSerializer(lambda value: value.name if isinstance(value, Part) else value),
    WithJsonSchema({"type": "string"}),
]


def is_own(value: Any) -> bool:
    """Tell whether a setting gives the user's code, or the name of it."""
    return ":" in value if isinstance(value, str) else callable(value) or hasattr(value, "ask")


def imported(name: str, directory: str | None) -> Any:
    """Return the object named `module:name`. Its module is looked for first in `directory`."""
    module, _, attribute = name.partition(":")
    if directory:
        look_first_in(directory)
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load '{name}' ({type(error).__name__}: {error}). Give module:function, with "
            "the module installed, beside the config or in its `directory`."
        ) from error


def look_first_in(directory: str) -> None:
    """Have imports find this directory's modules, though others of their names are loaded."""
    if sys.path[:1] == [directory] or not os.path.isdir(directory):
        return
    sys.path[:] = [directory, *(entry for entry in sys.path if entry != directory)]
    importlib.invalidate_caches()
    for name in {entry.removesuffix(".py") for entry in os.listdir(directory)} & set(sys.modules):
        spec, home = PathFinder.find_spec(name, [directory]), _home_of(sys.modules[name])
        if spec and home not in (None, os.path.realpath(directory)):
            family = [other for other in sys.modules if other.partition(".")[0] == name]
            _set_aside[home, name] = {other: sys.modules.pop(other) for other in family}
            sys.modules.update(_set_aside.pop((os.path.realpath(directory), name), {}))


def _home_of(module: Any) -> str | None:
    """Return the directory from which one of the user's modules was imported."""
    place = next(iter(getattr(module, "__path__", ())), None) or getattr(module, "__file__", None)
    is_users = (
        place
        and module.__name__ != "__main__"
        and digests.is_users(vars(module) | {"__file__": place}, "")
    )
    return os.path.realpath(os.path.dirname(place)) if is_users else None  # type: ignore[type-var,arg-type]

"""A user's own code: a function, or a part of an algorithm."""

import importlib
import sys
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import PlainSerializer, WithJsonSchema

from jaxdpcc.core.errors import InputError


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
    if directory and directory not in sys.path:
        sys.path.insert(0, directory)
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:  # the user's module may raise anything
        raise InputError(
            f"Cannot load '{name}' ({type(error).__name__}: {error}). Give module:function, with "
            "the module installed or beside the config."
        ) from error

"""Sections of keys, and one clear sentence for a bad one."""

from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from jaxdpcc.core.errors import InputError, suggestion


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


Whole = Annotated[int, BeforeValidator(_no_truth_value)]
Number = Annotated[float, BeforeValidator(_no_truth_value)]
NonNegative = Annotated[Number, Field(ge=0)]


class Section(BaseModel):
    """A validated, immutable set of keys that admits no unknown one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=Section)


def validated(model: type[SectionT], data: Any, where: str = "") -> SectionT:
    """Build `model`, or say in one sentence what is wrong with the first bad key."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
    known = all_keys(model)
    path = [part for part in error["loc"] if isinstance(part, str)]
    if error["type"] == "extra_forbidden":
        raise InputError(f"{where}Unknown key '{'.'.join(path)}'. {_nearest_key(path, known)}")
    while path and ".".join(path) not in known:
        path.pop()
    key, value = ".".join(path), error["input"]
    if error["type"] == "missing":
        raise InputError(f"{where}The key '{key}' is missing or incomplete. Add it.")
    if error["type"] == "model_type":
        raise InputError(f"{where}'{key}' is a section. Put its keys under a line [{key}].")
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if isinstance(value, dict):
        raise InputError(f"{where}{f'[{key}]: ' if key else ''}{reason}.")
    raise InputError(
        f"{where}{key} = {value!r} is not valid: {reason}" + ("" if reason[-1] in ".?" else ".")
    )


def all_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    """The dotted names of all sections and keys."""
    keys = []
    for name, field in model.model_fields.items():
        keys.append(prefix + name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += all_keys(kind, f"{prefix}{name}.")
    return keys


def _nearest_key(path: list[str], known: list[str]) -> str:
    elsewhere = [key for key in known if key.rpartition(".")[2] == path[-1]]
    if elsewhere:
        return f"Did you mean '{elsewhere[-1]}'?"
    section = ".".join(path[:-1])
    siblings = [key.rpartition(".")[2] for key in known if key.rpartition(".")[0] == section]
    return suggestion(path[-1], siblings)

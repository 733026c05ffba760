"""The algorithms' settings: `[algorithm]` in a config, and keyword arguments in Python."""

from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from jaxdpcc.core.errors import InputError, suggestion

ALGORITHM_NAMES = ("dpccmolsia", "dpccmolsia-plus", "nsga3", "cmode", "ccgde3", "clonalg")
DEFAULT_ALGORITHM = "dpccmolsia-plus"
# Survival compares all pairs of twice this many solutions.
MOST_SOLUTIONS = 2000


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


class Settings(Section):
    """docs/configuration.md explains each key. None stands for the algorithm's own default."""

    population: Whole = Field(default=120, ge=4, le=MOST_SOLUTIONS)
    crossover_index: NonNegative = 20
    mutation_index: NonNegative = 20
    mutation_rate: Annotated[Number, Field(ge=0, le=1)] | None = None
    selected_fraction: Number = Field(default=0.1, gt=0, le=1)
    memory_mb: Whole = Field(default=128, ge=1, le=4096)

    omega: tuple[NonNegative, NonNegative] = (1, 6)
    allocation: Literal["ranks", "evaluations"] | None = None
    cloning: bool = True
    exchange: bool = True
    merge_every: Whole = Field(default=0, ge=0)

    grouping: Literal["analysis", "none", "fixed", "random", "dynamic", "delta", "blocks"] = (
        "analysis"
    )
    group_size: Whole = Field(default=111, ge=1)
    group_limit: Annotated[Whole, Field(ge=1)] | None = None
    pack_groups: bool = True
    regroup_every: Whole = Field(default=10, ge=1)

    selection: Literal["hypervolume", "crowding"] = "hypervolume"
    moves: bool = True
    adaptive: bool = True
    incremental: bool = True
    refine_every: Whole = Field(default=0, ge=0)
    refine_steps: Whole = Field(default=12, ge=2, le=10_000)

    weights: tuple[NonNegative, ...] | None = None

    @field_validator("omega", mode="before")
    @classmethod
    def _split_ratio(cls, value: Any) -> Any:
        if isinstance(value, str) and value.count(":") == 1:
            return value.split(":")
        if isinstance(value, list | tuple) and len(value) == 2:
            return value
        raise ValueError('give subpopulation and archive weights, such as "1:6" or [1, 6]')

    @field_validator("omega", "weights")
    @classmethod
    def _not_all_zero(cls, value: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if value is not None and not any(value):
            raise ValueError("at least one weight must be above 0")
        return value


SectionT = TypeVar("SectionT", bound=Section)


def validated(model: type[SectionT], data: Any, where: str = "") -> SectionT:
    """Build `model`, or say in one sentence what is wrong with the first bad key."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
    known = all_keys(model)
    path = [str(part) for part in error["loc"]]
    if error["type"] == "extra_forbidden":
        raise InputError(f"{where}Unknown key '{'.'.join(path)}'. {_nearest_key(path, known)}")
    while path and ".".join(path) not in known:
        path.pop()
    key, value = ".".join(path), error["input"]
    if key.endswith("population"):
        error["msg"] = f"set it to a whole number from 4 to {MOST_SOLUTIONS}"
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

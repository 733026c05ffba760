"""The algorithms' settings: `[algorithm]` in a config, and keyword arguments in Python."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, field_validator

from jaxdpcc.algorithms.selection import RULE_NAMES
from jaxdpcc.core.errors import suggestion
from jaxdpcc.core.validation import NonNegative, Number, Section, Whole
from jaxdpcc.problems.interface import MEMORY_MB

# Beyond this, the shares of clones would overflow their integers.
MOST_SOLUTIONS = 16_384
GroupingName = Literal["analysis", "none", "fixed", "random", "dynamic", "delta", "blocks"]


class Settings(Section):
    """docs/configuration.md explains each key. None stands for the algorithm's own default."""

    population: Whole = 120
    crossover_index: NonNegative = 20
    mutation_index: NonNegative = 20
    mutation_rate: Annotated[Number, Field(ge=0, le=1)] | None = None
    selected_fraction: Number = Field(default=0.1, gt=0, le=1)
    memory_mb: Whole = Field(default=MEMORY_MB, ge=1, le=4096)

    omega: tuple[NonNegative, NonNegative] = (1, 6)
    allocation: Literal["ranks", "evaluations"] | None = None
    cloning: bool = True
    exchange: bool = True
    merge_every: Whole = Field(default=0, ge=0)

    grouping: GroupingName = "analysis"
    group_size: Whole = Field(default=111, ge=1)
    group_limit: Annotated[Whole, Field(ge=1)] | None = None
    pack_groups: bool = True
    regroup_every: Whole = Field(default=10, ge=1)

    offspring: Annotated[Whole, Field(ge=1, le=MOST_SOLUTIONS)] | None = None
    selection: str = "hypervolume"
    moves: bool = True
    adaptive: bool = True
    incremental: bool = True
    width: Annotated[Whole, Field(ge=0, le=1 << 18)] | None = None
    walk_steps: Annotated[Whole, Field(ge=4, le=1 << 20)] | None = None
    gradients: bool | None = None
    refine_every: Whole = Field(default=0, ge=0)
    refine_steps: Whole = Field(default=12, ge=2, le=10_000)

    weights: tuple[NonNegative, ...] | None = None

    @property
    def n_selected(self) -> int:
        """N_sel."""
        return max(round(self.selected_fraction * self.population), 1)

    def rate_for(self, n_variables: int) -> float:
        """The probability that a variable mutates."""
        return 1 / n_variables if self.mutation_rate is None else self.mutation_rate

    @field_validator("population", mode="wrap")
    @classmethod
    def _comparable(cls, value: Any, parse: Callable[[Any], int]) -> int:
        with suppress(ValidationError):
            if 4 <= (size := parse(value)) <= MOST_SOLUTIONS:
                return size
        raise ValueError(f"set it to a whole number from 4 to {MOST_SOLUTIONS:,}")

    @field_validator("selection")
    @classmethod
    def _known_rule(cls, name: str) -> str:
        if name not in RULE_NAMES:
            raise ValueError(f"there is no such rule. {suggestion(name, RULE_NAMES)}")
        return name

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

"""The settings that several algorithms share. Each algorithm's own class is beside it.

They are `[algorithm]` in a config, and keyword arguments in Python. Their docstrings become
docs/configuration.md.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Self

from jax import Array
from pydantic import Field, ValidationError, field_validator

from jaxdpcc.core.parts import MayBePart, Part, is_own
from jaxdpcc.core.validation import NonNegative, Number, Section, Whole
from jaxdpcc.operators.draws import Stream
from jaxdpcc.operators.variation import polynomial_mutation, whole_steps
from jaxdpcc.problems.interface import MEMORY_MB
from jaxdpcc.problems.space import Space

# Beyond this, the shares of clones would overflow their integers.
MOST_SOLUTIONS = 16_384


class Settings(Section):
    population: Whole = 120
    """The solutions on each island, and the most in the answer: the paper's NP. From 4 to
    16,384."""
    memory_mb: Whole = Field(default=MEMORY_MB, ge=1, le=4096)
    """The working memory to which batches are cut. It changes no result. On a GPU the default is
    twice the population, from 256 to 2,048."""

    @classmethod
    def of(cls, keys: dict[str, Any]) -> Self:
        """Return the settings from those of the keys that are their own."""
        return cls.model_validate({k: v for k, v in keys.items() if k in cls.model_fields})

    def idle(self, on_terrain: bool) -> set[str]:
        """Return the keys that the other keys' values, or the kind of problem, leave unread."""
        return set()

    def neutral(self) -> set[str]:
        """Return the keys that may change a run's time, but never its result."""
        return {"memory_mb"}

    def in_use(self, on_terrain: bool) -> dict[str, Any]:
        """Return the keys that are read and have a value, as a file holds them."""
        return self.model_dump(mode="json", exclude_none=True, exclude=self.idle(on_terrain))

    @field_validator("population", mode="wrap")
    @classmethod
    def _comparable(cls, value: Any, parse: Callable[[Any], int]) -> int:
        with suppress(ValidationError):
            if 4 <= (size := parse(value)) <= MOST_SOLUTIONS:
                return size
        raise ValueError(f"set it to a whole number from 4 to {MOST_SOLUTIONS:,}")


class MutationSettings(Settings):
    mutation_index: NonNegative = 20
    """The distribution index of polynomial mutation. The higher it is, the smaller the steps."""
    mutation_rate: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The chance that a variable mutates. By default it is one over the number of variables."""

    def rate_for(self, n_variables: int) -> float:
        return 1 / n_variables if self.mutation_rate is None else self.mutation_rate

    def mutated(self, space: Space, streams: Stream, x: Array) -> Array:
        index, rate = self.mutation_index, self.rate_for(space.n_variables)
        mutated = polynomial_mutation(streams, x, space.lower, space.upper, index, rate)
        return whole_steps(x, mutated, space.integer, space.lower, space.upper)


class VariationSettings(MutationSettings):
    crossover_index: NonNegative = 20
    """The same for simulated binary crossover."""
    variation: MayBePart = None
    """Your own `module:function`, in the place of crossover and mutation."""

    def idle(self, on_terrain: bool) -> set[str]:
        return {"crossover_index", "mutation_index", "mutation_rate"} if self.variation else set()

    @field_validator("variation")
    @classmethod
    def _callable(cls, value: Any) -> Any:
        if value is None or isinstance(value, Part) or is_own(value):
            return value
        raise ValueError("give a function, or its name as module:function")


class CloningSettings(Settings):
    selected_fraction: Number = Field(default=0.1, gt=0, le=1)
    """The share of a population that is cloned: the paper's N_sel over NP."""

    @property
    def n_selected(self) -> int:
        return max(round(self.selected_fraction * self.population), 1)


def not_all_zero(weights: tuple[float, ...]) -> tuple[float, ...]:
    if not any(weights):
        raise ValueError("at least one weight must be above 0")
    return weights

"""The algorithms' settings: `[algorithm]` in a config, and keyword arguments in Python.

Their docstrings become docs/configuration.md. None stands for the algorithm's own default.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator

from jaxdpcc.algorithms.selection import RULE_NAMES
from jaxdpcc.core import backend
from jaxdpcc.core.errors import suggestion
from jaxdpcc.core.validation import NonNegative, Number, Section, Whole
from jaxdpcc.problems.interface import MEMORY_MB

# Beyond this, the shares of clones would overflow their integers.
MOST_SOLUTIONS = 16_384
GroupingName = Literal["analysis", "none", "fixed", "random", "dynamic", "delta", "blocks"]


class Settings(Section):
    """An algorithm ignores the keys that are not its own. "Plus" marks those of `dpccmolsia-plus`.
    On a function, that algorithm scales `population`, `offspring`, `omega`, `grouping` and
    `group_size` to the budget, unless you set them. The run records what it chose."""

    population: Whole = 120
    """The solutions on each island, and the most in the answer: the paper's NP. From 4 to
    16,384."""
    crossover_index: NonNegative = 20
    """The distribution index of simulated binary crossover. The higher it is, the nearer a child
    stays to its parents."""
    mutation_index: NonNegative = 20
    """The same for polynomial mutation."""
    mutation_rate: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The chance that a variable mutates. By default one over the number of variables."""
    selected_fraction: Number = Field(default=0.1, gt=0, le=1)
    """The share of an archive island that is cloned: the paper's N_sel over NP."""
    memory_mb: Whole = Field(default=MEMORY_MB, ge=1, le=4096)
    """The working memory to which batches are cut. It changes no result. On a GPU the default is
    twice the population, from 256 to 2,048."""

    omega: tuple[NonNegative, NonNegative] = (1, 6)
    """The weights of a subpopulation and of the archive, as `"1:6"` or `[1, 6]`."""
    allocation: Literal["ranks", "evaluations"] | None = None
    """Whether omega divides only the ranks, as in the paper, or also the offspring. By default
    `ranks` for `dpccmolsia`, and `evaluations` for plus."""
    cloning: bool = True
    """If false, every member of the archive has one offspring. For ablations."""
    exchange: bool = True
    """If false, the islands never meet. For ablations."""
    merge_every: Whole = Field(default=0, ge=0)
    """At this interval of generations, the best solutions of all islands replace every island. The
    authors' program uses 30, and 0 is never."""

    grouping: GroupingName = "analysis"
    """How the variables are divided among the islands."""
    group_size: Whole = Field(default=111, ge=1)
    """The size up to which small groups are packed together."""
    group_limit: Annotated[Whole, Field(ge=1)] | None = None
    """Larger groups are split. By default 1.2 times `group_size`."""
    pack_groups: bool = True
    """If false, each set of interacting variables stays a group of its own, as in the paper's
    section 3.2."""
    regroup_every: Whole = Field(default=10, ge=1)
    """The generations between new groups, for `dynamic` and `delta`."""

    offspring: Annotated[Whole, Field(ge=1, le=MOST_SOLUTIONS)] | None = None
    """Plus: the offspring of an archive island in a generation, up to `population`. If you set only
    `population`, it is that."""
    selection: str = "hypervolume"
    """Plus: what a solution on the front is judged by, `hypervolume` or `crowding`."""
    moves: bool = True
    """Plus: use the problem's own moves. Without them there are no walkers on a terrain."""
    adaptive: bool = True
    """Plus: give more offspring to the operators that have lately succeeded."""
    incremental: bool = True
    """Plus on a terrain without walkers: score only the sensors that changed. It changes no
    result."""
    width: Annotated[Whole, Field(ge=0, le=1 << 18)] | None = None
    """Plus: the number of walkers, where 0 leaves only the islands. On a terrain they replace the
    islands, and follow from the budget and the device, with none below 25,000 evaluations. On a
    function it counts the walkers that use gradients: 16 or 32, or on a GPU up to a 16th of the
    population."""
    walk_steps: Annotated[Whole, Field(ge=4, le=1 << 20)] | None = None
    """Plus on a terrain: the candidates that each walker scores in a generation. By default 16 to
    65,536, so that a run has about 140 generations or more."""
    gradients: bool | None = None
    """Plus: use a function's gradient for as long as it pays. By default true."""
    refine_every: Whole = Field(default=0, ge=0)
    """Plus on the paper's problem, without walkers: the generations between refinements of the aims
    by gradient. 0 is never."""
    refine_steps: Whole = Field(default=12, ge=2, le=10_000)
    """The gradient steps in each refinement."""

    weights: tuple[NonNegative, ...] | None = None
    """CLONALG: a weight for each objective. By default they are equal."""

    @property
    def n_selected(self) -> int:
        """N_sel."""
        return max(round(self.selected_fraction * self.population), 1)

    def with_memory_for_device(self) -> Self:
        """A GPU is fast only if a batch is cut into few pieces."""
        if "memory_mb" in self.model_fields_set or not backend.current().wide:
            return self
        return self.model_copy(update={"memory_mb": min(max(2 * self.population, 256), 2048)})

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

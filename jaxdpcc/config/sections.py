"""The sections of a config. Their docstrings become docs/configuration.md."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator

from jaxdpcc.algorithms.registry import AnySettings
from jaxdpcc.core.validation import (
    NonNegative,
    Number,
    Section,
    Whole,
)
from jaxdpcc.runs.settings import RunConfig
from jaxdpcc.sensors.deployment.config import ModelConfig, SensorsConfig
from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.terrain.config import TerrainConfig

FORMAT_VERSION = 1
Selection = StrictBool | tuple[StrictBool, ...] | tuple[Whole, ...]


class VariableConfig(Section):
    real: tuple[Number, Number] | None = None
    log: bool | None = None
    integer: tuple[Whole, Whole] | None = None
    choice: tuple[StrictBool | StrictInt | StrictFloat | str, ...] | None = None
    permutation: Whole | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self.real, self.integer, self.choice, self.permutation
        if sum(kind is not None for kind in kinds) != 1 or (self.log and not self.real):
            raise ValueError(
                "give one of real, integer, choice and permutation, and log only with real"
            )
        return self


class ProblemConfig(Section):
    """A standard problem or your own function, in place of all the sections about terrain."""

    name: str
    """`dtlz1` to `dtlz7`, `lsmop1` to `lsmop9`, `shifted-lsmop1` to `shifted-lsmop9`, `portfolio`,
    `equation2`, or `module:function`. The last names a function, a ready `jaxdpcc.Problem` or a
    pymoo problem, and keys that those would ignore are refused. Its module is imported, so run only
    configs that you trust."""
    variables: Annotated[Whole, Field(ge=1, le=1_000_000)] | dict[str, VariableConfig] | None = None
    """The number of variables. A standard problem has its usual one by default. For your function,
    a table may [name them](library.md#variables-of-several-kinds) in place of bounds."""
    objectives: Annotated[Whole, Field(ge=1, le=50)] | None = None
    """The number of objectives. DTLZ and LSMOP have 3 by default."""
    objective_names: tuple[str, ...] | None = None
    """What tables and pictures call your function's objectives."""
    lower: Number | tuple[Number, ...] | None = None
    """The lower bounds of your function's variables."""
    upper: Number | tuple[Number, ...] | None = None
    """Their upper bounds."""
    violation: str | None = None
    """A `module:function` whose positive values are violations of constraints."""
    equality: str | None = None
    """A `module:function` whose values must be 0."""
    tolerance: NonNegative | None = None
    """How near to 0 they must be. By default 0.0001, or what suits each one's scale."""
    repair: str | None = None
    """A `module:function` that returns the solution to score in place of the one given."""
    integer: Selection | None = None
    """The whole variables: `true` for all, a truth value for each, or their indices from 0."""
    maximize: Selection | None = None
    """The objectives to maximise, given in the same way."""
    external: bool | None = None
    """Whether the functions are outside JAX, and take a NumPy array with a row for each
    solution, or one solution if the variables have names."""
    version: str | None = None
    """Any text. Stored work is then taken up after an edit of the functions, for as long as this
    stays the same and they give the same values at a few points."""
    reference_point: tuple[Number, ...] | None = None
    """The corner against which the hypervolume is taken. On a standard problem the optimiser does
    not see it."""
    directory: str | None = None
    """Where the module is looked for first. By default the config's folder."""
    batch: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    """How many solutions are evaluated at once. By default what suits the device."""


class Config(Section):
    format_version: Whole = FORMAT_VERSION
    terrain: TerrainConfig = TerrainConfig()
    sensors: SensorsConfig = SensorsConfig()
    model: ModelConfig = ModelConfig()
    siting: SitingConfig | None = None
    problem: ProblemConfig | None = None
    run: RunConfig = RunConfig()
    algorithm: AnySettings = AnySettings()

    @model_validator(mode="after")
    def _one_problem(self) -> Self:
        if self.problem and self.model_fields_set & {"terrain", "sensors", "model", "siting"}:
            raise ValueError(
                "Give either [problem], or [terrain], [sensors] and [model], but not both"
            )
        if self.siting and "sensors" in self.model_fields_set:
            raise ValueError("[siting] takes the place of [sensors]. Give only one of them")
        if self.siting and self.model.geometry != "physical":
            raise ValueError("Siting has the physical geometry only. Remove model.geometry")
        if not self.problem and not self.terrain.path:
            raise ValueError("Give terrain.path, or a [problem] section")
        return self

    def plain(self) -> dict[str, Any]:
        """Return the keys that apply and have a value, as JSON or TOML holds them. Of
        `[algorithm]`, those are only the ones that were given."""
        unused = {"terrain", "sensors", "model"} if self.problem else set()
        found = self.model_dump(
            mode="json", exclude_none=True, exclude={"sensors"} if self.siting else unused
        )
        return found | {"algorithm": {key: found["algorithm"][key] for key in self.algorithm.given}}

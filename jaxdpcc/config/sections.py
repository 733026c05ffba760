"""The sections of a config. docs/configuration.md explains each key."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from jaxdpcc.algorithms.registry import ALGORITHMS, DEFAULT_ALGORITHM
from jaxdpcc.algorithms.settings import Settings
from jaxdpcc.core.errors import suggestion
from jaxdpcc.core.validation import (
    NonNegative,
    Number,
    Section,
    Whole,
)
from jaxdpcc.sensors.deployment.config import ModelConfig, SensorsConfig
from jaxdpcc.sensors.siting.config import SitingConfig
from jaxdpcc.terrain.config import TerrainConfig

FORMAT_VERSION = 1
DEFAULT_SEED = 1
Choice = StrictBool | tuple[StrictBool, ...] | tuple[Whole, ...]


class ProblemConfig(Section):
    name: str
    variables: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    objectives: Annotated[Whole, Field(ge=1, le=50)] | None = None
    lower: Number | tuple[Number, ...] | None = None
    upper: Number | tuple[Number, ...] | None = None
    violation: str | None = None
    equality: str | None = None
    tolerance: NonNegative | None = None
    repair: str | None = None
    integer: Choice | None = None
    maximize: Choice | None = None
    external: bool | None = None
    reference_point: tuple[Number, ...] | None = None
    directory: str | None = None
    batch: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None


class RunConfig(Section):
    algorithm: str = DEFAULT_ALGORITHM
    evaluations: Annotated[Whole, Field(ge=1)] | None = None
    seed: Whole = Field(default=DEFAULT_SEED, ge=0, lt=2**32)
    start: str | None = None
    seconds: Annotated[Number, Field(gt=0)] | None = None
    patience: Annotated[Whole, Field(ge=1)] | None = None
    checkpoint_seconds: Number = Field(default=20, ge=0)
    stall_seconds: Annotated[Number, Field(gt=0)] | None = None

    @field_validator("algorithm")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in ALGORITHMS:
            raise ValueError(f"there is no such algorithm. {suggestion(name, ALGORITHMS)}")
        return name


class Config(Section):
    format_version: Whole = FORMAT_VERSION
    terrain: TerrainConfig = TerrainConfig()
    sensors: SensorsConfig = SensorsConfig()
    model: ModelConfig = ModelConfig()
    siting: SitingConfig | None = None
    problem: ProblemConfig | None = None
    run: RunConfig = RunConfig()
    algorithm: Settings = Settings()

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
        """The keys that apply and have a value, as JSON or TOML holds them."""
        unused = (
            {"terrain", "sensors", "model"}
            if self.problem
            else {"sensors"}
            if self.siting
            else set()
        )
        return self.model_dump(mode="json", exclude_none=True, exclude=unused)

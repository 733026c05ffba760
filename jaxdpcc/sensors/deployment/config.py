"""The `[sensors]` and `[model]` sections of a config. docs/configuration.md explains them."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxdpcc.core.validation import Number, Section, Whole
from jaxdpcc.sensors.deployment.spec import Geometry
from jaxdpcc.terrain.config import Height, Length, Lengths, one_or_two

HalfAngle = Annotated[Number, Field(gt=0, le=180)]


class SensorsConfig(Section):
    file: str | None = None
    count: Annotated[Whole, Field(ge=1)] | None = None
    range_m: Lengths | None = None
    half_angle_deg: Annotated[tuple[HalfAngle, HalfAngle], BeforeValidator(one_or_two)] | None = (
        None
    )
    mast_height_m: Height | None = None
    radio_range_m: Length | None = None
    seed: Whole = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and (self.count or self.range_m or self.half_angle_deg):
            raise ValueError("give either file, or count, range_m and half_angle_deg, but not both")
        for name in ("range_m", "half_angle_deg"):
            if (span := getattr(self, name)) and span[0] > span[1]:
                raise ValueError(f"give {name} as [low, high], the lower number first")
        return self


class ModelConfig(Section):
    geometry: Geometry = "physical"
    target_height_m: Height = 0

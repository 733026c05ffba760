"""The sections of a config that describe a deployment. docs/configuration.md explains them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxdpcc.core.settings import Number, Section, Whole
from jaxdpcc.deployment.site import Geometry


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return (value, value)
    if len(value) != 2:
        raise ValueError("give one number, or two in brackets")
    return value


Length = Annotated[Number, Field(gt=0, le=1e7)]
Height = Annotated[Number, Field(ge=0, le=1e5)]
HalfAngle = Annotated[Number, Field(gt=0, le=180)]
Lengths = Annotated[tuple[Length, Length], BeforeValidator(_pair)]


class TerrainConfig(Section):
    path: str | None = None
    cell_size_m: Lengths | None = None
    height_unit: Literal["m", "ft", "us-ft"] | None = None
    nodata: Number | None = None
    crs: str | None = None
    area: tuple[Number, Number, Number, Number] | None = None
    resolution_m: Length | None = None
    no_sensors: str | None = None
    cover: str | None = None

    @model_validator(mode="after")
    def _area_in_order(self) -> Self:
        if self.area and not (self.area[0] < self.area[2] and self.area[1] < self.area[3]):
            raise ValueError(
                "give area as [west, south, east, north], with west < east and south < north"
            )
        return self


class SensorsConfig(Section):
    file: str | None = None
    count: Annotated[Whole, Field(ge=1)] | None = None
    range_m: Lengths | None = None
    half_angle_deg: Annotated[tuple[HalfAngle, HalfAngle], BeforeValidator(_pair)] | None = None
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

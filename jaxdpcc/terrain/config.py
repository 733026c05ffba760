"""The `[terrain]` section of a config. docs/configuration.md explains it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxdpcc.core.validation import Number, Section


def one_or_two(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return (value, value)
    if len(value) != 2:
        raise ValueError("give one number, or two in brackets")
    return value


Length = Annotated[Number, Field(gt=0, le=1e7)]
Height = Annotated[Number, Field(ge=0, le=1e5)]
Lengths = Annotated[tuple[Length, Length], BeforeValidator(one_or_two)]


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

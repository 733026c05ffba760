"""The `[terrain]` section of a config. docs/configuration.md explains it."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from jaxdpcc.core.validation import Number, Section, Whole


def one_or_two(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return (value, value)
    if len(value) != 2:
        raise ValueError("give one number, or two in brackets")
    return value


MOST_HEIGHT_M = 100_000
Length = Annotated[Number, Field(gt=0, le=1e7)]
Height = Annotated[Number, Field(ge=0, le=MOST_HEIGHT_M)]
Lengths = Annotated[tuple[Length, Length], BeforeValidator(one_or_two)]


class TerrainConfig(Section):
    path: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    band: Annotated[Whole, Field(ge=1)] | str | None = None
    cell_size_m: Lengths | None = None
    height_unit: str | None = None
    depth: bool | None = None
    body_radius_m: Annotated[Number, Field(ge=1000)] | None = None
    nodata: Number | None = None
    crs: str | None = None
    area: tuple[Number, Number, Number, Number] | None = None
    resolution_m: Length | None = None
    no_sensors: str | None = None
    cover: str | None = None

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path or ()

    @field_validator("height_unit")
    @classmethod
    def _a_length(cls, unit: str) -> str:
        from jaxdpcc.terrain.lengths import metres_in

        if unit not in ("m", None) and not metres_in(unit):
            raise ValueError("give a unit of length, such as m, ft, us-ft, km, cm or fathom")
        return unit

    @model_validator(mode="after")
    def _area_in_order(self) -> Self:
        if self.area and not (self.area[0] != self.area[2] and self.area[1] < self.area[3]):
            raise ValueError(
                "give area as [west, south, east, north], with west < east and south < north"
            )
        return self

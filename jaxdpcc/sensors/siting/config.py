"""The `[siting]` section of a config. docs/siting.md explains it."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from jaxdpcc.core.validation import Number, Section, Whole
from jaxdpcc.files.columns import understood
from jaxdpcc.terrain.config import Height, Length

MOST_SENSORS = 1000
# A share is reached by one that falls short only by float32's rounding.
ROUNDING = 2e-7
Price = Annotated[Number, Field(ge=0, le=1e15)]


class SensorType(Section):
    name: Annotated[str, Field(min_length=1)] = "sensor"
    range_m: Length
    inner_range_m: Number = Field(default=0, ge=0)
    horizontal_fov_deg: Number = Field(default=360, gt=0, le=360)
    vertical_fov_deg: Number = Field(default=180, gt=0, le=180)
    mast_height_m: Height = 10
    price: Price = 1

    @model_validator(mode="after")
    def _ranges_in_order(self) -> Self:
        if self.inner_range_m >= self.range_m:
            raise ValueError("give an inner_range_m below range_m")
        return self


class Degrees(Section):
    latitude: Number = Field(ge=-90, le=90)
    longitude: Number = Field(ge=-360, le=360)


class Radio(Section):
    range_m: Length
    gateway: tuple[Number, Number] | Degrees | None = None
    gateway_height_m: Height | None = None
    frequency_mhz: Annotated[Number, Field(ge=1, le=1e6)] | None = None

    @field_validator("gateway", mode="wrap")
    @classmethod
    def _a_place(cls, value: Any, parse: Callable[[Any], Any]) -> Any:
        try:
            if isinstance(value, dict):
                names = understood(list(value), ("longitude", "latitude"))
                value = dict(zip(names, value.values(), strict=True))
            return parse(value)
        except ValidationError:
            raise ValueError("give [x, y], or {latitude = 43.4, longitude = -113.0}") from None


class SitingConfig(Section):
    cover: Number = 0.95
    most_sensors: Annotated[Whole, Field(ge=1, le=MOST_SENSORS)] | None = None
    sites: str | None = None
    candidates: Annotated[Whole, Field(ge=1)] | None = None
    existing: str | None = None
    weights: str | None = None
    redundancy: Whole = Field(default=1, ge=1, le=8)
    sensors_per_site: Whole = Field(default=1, ge=1, le=MOST_SENSORS)
    spacing_m: Number = Field(default=0, ge=0, le=1e7)
    site_price: Price | str = 0.0
    sensor: tuple[SensorType, ...] = Field(min_length=1, max_length=32)
    radio: Radio | None = None

    @field_validator("cover")
    @classmethod
    def _a_share(cls, share: float) -> float:
        if not 0 < share <= 1:
            raise ValueError("give a share above 0 and up to 1, such as 0.9 for 90%")
        return share

    @field_validator("sensor", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({kind.name.strip() for kind in self.sensor}) < len(self.sensor):
            raise ValueError("give each [[siting.sensor]] a name of its own")
        if self.sites and self.candidates:
            raise ValueError("give either sites, or the number of candidates to choose")
        if (self.most_sensors or MOST_SENSORS) < self.redundancy and not self.existing:
            raise ValueError("no cell can be seen often enough. Raise most_sensors to redundancy")
        return self

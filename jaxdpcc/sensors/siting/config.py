"""The `[siting]` section of a config. Its docstrings become docs/configuration.md."""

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
    """A type of sensor that a plan may use. Repeat the section for each type."""

    name: Annotated[str, Field(min_length=1)] = "sensor"
    """Its `type` in tables."""
    range_m: Length
    """How far it sees."""
    inner_range_m: Number = Field(default=0, ge=0)
    """It sees nothing nearer than this."""
    horizontal_fov_deg: Number = Field(default=360, gt=0, le=360)
    """Its whole field of view, centred on its azimuth."""
    vertical_fov_deg: Number = Field(default=180, gt=0, le=180)
    """Its whole vertical field of view, centred on its tilt."""
    mast_height_m: Height = 10
    """Its height above the ground, for sight and for radio."""
    price: Price = 1
    """In any currency."""

    @model_validator(mode="after")
    def _ranges_in_order(self) -> Self:
        if self.inner_range_m >= self.range_m:
            raise ValueError("give an inner_range_m below range_m")
        return self


class Degrees(Section):
    latitude: Number = Field(ge=-90, le=90)
    longitude: Number = Field(ge=-360, le=360)


class Radio(Section):
    """With this section, the sensors must form a radio network."""

    range_m: Length
    """The longest link."""
    gateway: tuple[Number, Number] | Degrees | None = None
    """A place that every sensor must reach: `[x, y]`, or a table of `latitude` and `longitude`.
    Without one, the sensors must reach each other."""
    gateway_height_m: Height | None = None
    """By default the mast of the tallest type."""
    frequency_mhz: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    """If given, a link must also keep 60% of its first Fresnel zone clear."""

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
    """Asks for a site plan, in place of `[sensors]`. Only one type's `range_m` is required."""

    cover: Number = 0.95
    """The share of the area that the plan must cover, up to 1. The front reaches a little past
    it."""
    most_sensors: Annotated[Whole, Field(ge=1, le=MOST_SENSORS)] | None = None
    """The most new sensors in a layout. By default this follows from what greedy siting takes."""
    sites: str | None = None
    """The places where a sensor may stand: a table or a layer of points, with optionally `price`,
    `name` and `mast_height_m`. By default they are chosen from the terrain."""
    candidates: Annotated[Whole, Field(ge=1)] | None = None
    """Without `sites`, about how many sites to choose. By default as many as fit."""
    existing: str | None = None
    """Sensors that already stand, and cost nothing: a table of places with `type`, `azimuth_deg`,
    `tilt_deg`, and optionally `name` and `mast_height_m`. The type may be left out if there is only
    one, and an angle where it makes no difference."""
    weights: str | None = None
    """A raster of amounts, such as people, or a table or layer of points. Coverage is then a share
    of their sum."""
    weight_column: str | None = None
    """The points' column of amounts. By default their only one of numbers; with none, each
    counts 1."""
    redundancy: Whole = Field(default=1, ge=1, le=8)
    """How many sensors must see a cell for it to count as covered."""
    sensors_per_site: Whole = Field(default=1, ge=1, le=MOST_SENSORS)
    """How many sensors one site may hold, existing ones included."""
    spacing_m: Number = Field(default=0, ge=0, le=1e7)
    """The least distance between two sites that are used."""
    site_price: Price | str = 0.0
    """Paid once for each site that gets its first sensor: a number, or a raster. No sensor goes
    where that raster has no value. A row of `sites` may have a price of its own."""
    sensor: tuple[SensorType, ...] = Field(min_length=1, max_length=32)
    """The types of sensor."""
    radio: Radio | None = None
    """The network."""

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

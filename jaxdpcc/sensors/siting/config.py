"""The `[siting]` section of a config. Its docstrings become docs/configuration.md."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from jaxdpcc.core.validation import Number, Section, Whole
from jaxdpcc.files.columns import understood
from jaxdpcc.terrain.config import Height, Length

MOST_SENSORS = 1000
MOST_REDUNDANCY = 8
# A share is reached by one that falls short only by float32's rounding.
ROUNDING = 2e-7
Price = Annotated[Number, Field(ge=0, le=1e15)]
Frequency = Annotated[Number, Field(ge=1, le=1e6)]
Decibels = Annotated[Number, Field(gt=0, le=250)]
_USUAL_COVER = 0.95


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
    frequency_mhz: Frequency | None = None
    """With `link_budget_db`, for a type that hears its targets by radio, such as a gateway."""
    link_budget_db: Decibels | None = None
    """The [greatest loss](siting.md#radio) at which it still serves a target within its range. It
    then needs no line of sight."""

    @model_validator(mode="after")
    def _ranges_in_order(self) -> Self:
        if self.inner_range_m >= self.range_m:
            raise ValueError("give an inner_range_m below range_m")
        if bool(self.frequency_mhz) != bool(self.link_budget_db):
            raise ValueError("give both frequency_mhz and link_budget_db, or neither")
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
    frequency_mhz: Frequency | None = None
    """If given alone, a link must also keep 60% of its first Fresnel zone clear."""
    link_budget_db: Decibels | None = None
    """With a frequency, the [greatest loss](siting.md#radio) of a link, which then needs no clear
    line."""

    @model_validator(mode="after")
    def _has_frequency(self) -> Self:
        if self.link_budget_db and not self.frequency_mhz:
            raise ValueError("give frequency_mhz beside link_budget_db")
        return self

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

    cover: Number | None = None
    """The share of the area that the plan must cover, up to 1. It is 0.95 unless `spend` is given.
    The front reaches a little past it."""
    spend: Annotated[Number, Field(gt=0, le=1e15)] | None = None
    """The most that the plan may cost. It then covers as much as that buys, up to any `cover`."""
    title: str | None = None
    """The report's heading."""
    currency: str | None = None
    """What the report writes beside prices, such as `EUR`. By default what `sites` has."""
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
    redundancy: Whole = Field(default=1, ge=1, le=MOST_REDUNDANCY)
    """From how many different sites a cell must be seen to count as covered."""
    zones: str | None = None
    """A layer of shapes with a `name`, and optionally a `redundancy` of their own. The coverage of
    each is reported apart."""
    sensors_per_site: Whole = Field(default=1, ge=1, le=MOST_SENSORS)
    """How many sensors one site may hold, existing ones included."""
    spacing_m: Number = Field(default=0, ge=0, le=1e7)
    """The least distance between two sites that are used."""
    site_price: Price | str = 0.0
    """Paid once for each site that gets its first sensor: a number, or a raster. No sensor goes
    where that raster has no value. A row of `sites` may have a price of its own."""
    previous: str | None = None
    """A plan that this one [revises](siting.md#revising-a-plan): a table like `existing`. The
    report lists what has changed."""
    keep: tuple[str, ...] | None = None
    """The names of its sites that stay as they are, and are paid for."""
    refuse: tuple[str, ...] | None = None
    """The names of sites that must not be used."""
    sensor: tuple[SensorType, ...] = Field(min_length=1, max_length=32)
    """The types of sensor."""
    radio: Radio | None = None
    """The network."""

    @property
    def goal(self) -> float:
        """The share beyond which the plan buys nothing."""
        return self.cover or 1.0

    @model_validator(mode="before")
    @classmethod
    def _asks_something(cls, keys: Any) -> Any:
        is_silent = isinstance(keys, dict) and keys.get("cover") is keys.get("spend") is None
        return keys | {"cover": _USUAL_COVER} if is_silent else keys

    @field_validator("cover")
    @classmethod
    def _a_share(cls, share: float | None) -> float | None:
        if share is not None and not 0 < share <= 1:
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
        if self.keep and not self.previous:
            raise ValueError("keep names sites of an earlier plan. Give that as previous")
        if both := set(self.keep or ()) & set(self.refuse or ()):
            raise ValueError(f"'{min(both)}' is both kept and refused. Choose one")
        if self.sites and self.candidates:
            raise ValueError("give either sites, or the number of candidates to choose")
        if (self.most_sensors or MOST_SENSORS) < self.redundancy and not self.existing:
            raise ValueError("no cell can be seen often enough. Raise most_sensors to redundancy")
        return self

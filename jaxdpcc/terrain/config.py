"""The `[terrain]` section of a config. Its docstrings become docs/configuration.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, field_validator, model_validator

from jaxdpcc.core.validation import Number, Section, Whole
from jaxdpcc.files.lengths import metres_in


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
    """The ground, and how its file is read. Most files need only `path`."""

    path: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """An elevation file, or the name of a built-in terrain. For tiles, give a list, a folder or a
    pattern. `tiles.zip#NAME` chooses among a zip's files."""
    band: Annotated[Whole, Field(ge=1)] | str | None = None
    """A band's number or name, a netCDF variable, or the column of an XYZ table. By
    default the first."""
    cell_size_m: Lengths | None = None
    """A cell's size on the ground: one number, or `[width, height]`. It replaces the file's, and is
    taken on trust."""
    height_unit: str | None = None
    """The unit of the heights, in place of the file's. Any unit of length that PROJ knows will do,
    such as `m`, `ft`, `us-ft` or `fathom`."""
    depth: bool | None = None
    """Whether the values are depths, which are negated. By default the file says."""
    body_radius_m: Annotated[Number, Field(ge=1000)] | None = None
    """The planet's radius, for the curvature. By default that of the CRS."""
    nodata: Number | None = None
    """A value that marks missing data, where the file does not tag it."""
    water_level_m: StrictBool | Number | None = None
    """The height of the sea or a lake. Lower ground and its holes are then its surface, on which no
    sensor stands. `false` says that ground far below 0 is dry."""
    crs: str | None = None
    """The coordinate reference system, such as `"EPSG:32612"`, in place of the file's. It labels
    the coordinates and does not reproject them."""
    area: tuple[Number, Number, Number, Number] | None = None
    """Use only `[west, south, east, north]`, in the file's coordinates. Across 180 degrees, west is
    above east."""
    resolution_m: Length | None = None
    """[Thin](terrain.md#large-terrains) the targets and the sites to about one in this distance. By
    default only a large job is thinned. A value below the cells' size interpolates finer ones."""
    clutter: str | None = None
    """[Trees and buildings](terrain.md#trees-and-buildings): a raster of heights above the ground,
    a surface model, or polygons with a height."""
    clutter_above: Literal["ground", "sea"] | None = None
    """What that raster's heights are above. It is needed only where the terrain is too low to
    tell."""
    no_sensors: str | tuple[str, ...] | None = None
    """A mask of the places where no sensor may stand, or a list of masks."""
    most_slope_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    """No sensor stands on steeper ground."""
    cover: str | None = None
    """A mask of the area to be covered. By default that is every cell."""

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path or ()

    @property
    def no_go_paths(self) -> tuple[str, ...]:
        masks = (self.no_sensors,) if isinstance(self.no_sensors, str) else self.no_sensors
        return tuple(filter(None, masks or ()))

    @field_validator("height_unit")
    @classmethod
    def _a_length(cls, unit: str) -> str:
        if unit not in ("m", None) and not metres_in(unit):
            raise ValueError("give a unit of length, such as m, ft, us-ft, km, cm or fathom")
        return unit

    @field_validator("water_level_m")
    @classmethod
    def _a_level(cls, level: Any) -> Any:
        if level is True:
            raise ValueError("give the water's height, such as 0, or false")
        return level

    @model_validator(mode="after")
    def _area_in_order(self) -> Self:
        if self.area and not (self.area[0] != self.area[2] and self.area[1] < self.area[3]):
            raise ValueError(
                "give area as [west, south, east, north], with west < east and south < north"
            )
        return self

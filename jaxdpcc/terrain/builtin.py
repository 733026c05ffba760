"""The terrains that ship with the package; data/README.md gives their source."""

from pathlib import Path

TERRAINS = ("plain", "hilly", "mountain")
DEFAULT_TERRAIN = "mountain"
CELL_M = (90.0, 90.0)


def terrain_file(name_or_path: str) -> Path:
    if name_or_path in TERRAINS:
        return Path(__file__).parent / "data" / f"{name_or_path}.tif"
    return Path(name_or_path)

"""The terrains that ship with the package; data/README.md gives their source."""

from pathlib import Path

from jaxdpcc.deployment.config import SensorsConfig

TERRAINS = ("plain", "hilly", "mountain")
DEFAULT_TERRAIN = "mountain"
# The paper's 25 sensors, with the authors' mix of 6 to 9.6 cells and 15 to 20 degrees.
SENSORS = SensorsConfig(count=25, range_m=(540, 864), half_angle_deg=(15, 20), mast_height_m=10)


def terrain_file(name_or_path: str) -> Path:
    if name_or_path in TERRAINS:
        return Path(__file__).parent / "data" / f"{name_or_path}.tif"
    return Path(name_or_path)

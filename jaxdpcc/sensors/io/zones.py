"""Named parts of the target, from a layer of shapes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import listed
from jaxdpcc.files.columns import understood
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.sensors.siting.config import MOST_REDUNDANCY
from jaxdpcc.sensors.siting.spec import SitingSpec, Zone
from jaxdpcc.terrain.io import vectors
from jaxdpcc.terrain.io.shapes import Shapes

MOST_ZONES = 100


def with_zones(spec: SitingSpec, path: Path) -> SitingSpec:
    """Shapes of one name are one zone."""
    file, layer = file_and_part(path)
    found = vectors.read_features(file, layer, None, spec.terrain)
    titles = ["name" if title.lower() == "zone" else title for title in found.fields]
    fields = dict(
        zip(understood(titles, ["name", "redundancy"]), found.fields.values(), strict=True)
    )
    names, needs = (
        np.array(vectors.as_texts(fields.get(key, [""] * len(found.shapes))))
        for key in ("name", "redundancy")
    )
    if (names == "").any():
        features = listed([f"feature {number}" for number in np.unique(found.numbers[names == ""])])
        raise InputError(f"{path}, {features}: a zone needs a name. Give it a field called name.")
    if len(distinct := dict.fromkeys(names.tolist())) > MOST_ZONES:
        raise InputError(
            f"{path} has {len(distinct):,} zones; the limit is {MOST_ZONES}. Merge some."
        )
    zones, features_kept = [], []
    for name in distinct:
        own = {need.removesuffix(".0") for need in needs[names == name].tolist()} - {""}
        if len(own) > 1 or own - set(map(str, range(1, MOST_REDUNDANCY + 1))):
            raise InputError(
                f"{path}: the zone '{name}' has a redundancy of {' and '.join(sorted(own))}. Give "
                f"it one whole number from 1 to {MOST_REDUNDANCY}, or none."
            )
        shapes = Shapes(replace(found, shapes=found.shapes[names == name]), spec.terrain)
        if not len(cells := np.flatnonzero((shapes.targets()[0] > 0) & spec.targets)):
            raise InputError(
                f"{path}: the zone '{name}' holds nothing that is to be covered. Check its place "
                "and CRS, or remove it."
            )
        zones.append(Zone(name, cells, int(own.pop()) if own else None))
        facts = {"name": name, "redundancy": zones[-1].redundancy}
        features_kept += [(shape, facts) for shape in shapes.near]
    return replace(spec, zones=tuple(zones), zones_geojson=shapes.geojson(features_kept))

"""The targets that a sensor sees: within both fields of view and both ranges, and in line of sight
or within its link budget."""

from collections.abc import Callable

import numpy as np

from jaxdpcc.cluster.communicator import ALONE, Communicator, map_shared
from jaxdpcc.parallel import cores
from jaxdpcc.sensors.siting.by_lines import LineEyes
from jaxdpcc.sensors.siting.by_shifts import ShiftEyes
from jaxdpcc.sensors.siting.spec import SitingSpec
from jaxdpcc.sensors.siting.targets import Targets

# In cells. Beyond it, bounds on the horizon are quicker than shifts.
_LONGEST_SHIFT = 166


def footprints(
    spec: SitingSpec,
    targets: Targets,
    sensors: np.ndarray,
    progress: Callable[[float], None] | None = None,
    comm: Communicator = ALONE,
) -> np.ndarray:
    """Row k + 1 is the window of words that sensor k sees, and row 0 is empty. The ranks take the
    bands of cells in turn, and all get the whole table."""
    frame, cells = targets.frame, spec.cells(sensors)
    table = np.zeros((len(sensors) + 1, *frame.window[::-1]), np.uint32)
    if not len(sensors):
        return table
    shifts = (
        targets.cell is None and not spec.senses_by_radio and max(frame.reach) <= _LONGEST_SHIFT
    )
    eyes = ShiftEyes(spec, frame, sensors) if shifts else LineEyes(spec, targets, sensors)
    in_order = cells[order := np.argsort(cells, kind="stable")]

    def of_band(band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = order[slice(*np.searchsorted(in_order, [band[0], band[-1] + 1]))]
        return rows, eyes.see(band, np.searchsorted(band, cells[rows]), sensors[rows])

    traced = map_shared(of_band, eyes.bands, comm, cores.host_threads())
    for done, (rows, words) in enumerate(traced, 1):
        table[rows + 1] = words
        if progress:
            progress(done / len(eyes.bands))
    return table

"""The optimisers, by name."""

from jaxdpcc.algorithms.base import Optimizer
from jaxdpcc.algorithms.ccgde3 import Ccgde3
from jaxdpcc.algorithms.clonalg import Clonalg
from jaxdpcc.algorithms.cmode import Cmode
from jaxdpcc.algorithms.dpccmolsia.paper import Dpccmolsia
from jaxdpcc.algorithms.dpccmolsia.plus import DpccmolsiaPlus
from jaxdpcc.algorithms.nsga3 import Nsga3
from jaxdpcc.core.errors import InputError, suggestion

ALGORITHMS: dict[str, type[Optimizer]] = {
    "dpccmolsia": Dpccmolsia,
    "dpccmolsia-plus": DpccmolsiaPlus,
    "nsga3": Nsga3,
    "cmode": Cmode,
    "ccgde3": Ccgde3,
    "clonalg": Clonalg,
}


def algorithm_named(name: str) -> type[Optimizer]:
    if name not in ALGORITHMS:
        raise InputError(f"There is no algorithm '{name}'. {suggestion(str(name), ALGORITHMS)}")
    return ALGORITHMS[name]

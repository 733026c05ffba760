"""Algorithm 3: one generation of DPCCMOLSIA, for one device and many ranks alike.

Algorithms 4 and 5 run side by side, on all of a rank's islands.
"""

from functools import partial

from jax import Array

from jaxdpcc.algorithms.algorithm import Now
from jaxdpcc.algorithms.dpccmolsia.breeding import MatingPool, breed, crossover_and_mutation
from jaxdpcc.algorithms.dpccmolsia.coevolution import Coevolution
from jaxdpcc.algorithms.dpccmolsia.parents import clonal_selection, elites
from jaxdpcc.algorithms.dpccmolsia.settings import PaperSettings
from jaxdpcc.algorithms.selection import crowding
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.operators.survival import Rule
from jaxdpcc.parallel import cores


class Dpccmolsia(Coevolution):
    settings_type = PaperSettings

    @property
    def rule(self) -> Rule:
        return crowding.paper_rule()

    def ask(self, now: Now, state: State) -> tuple[Array, State]:
        settings, islands = self.settings, self.islands
        state = state._replace(memory=self.groups.redraw(now.stream, state))

        # Selection and cloning: algorithm 5, lines 1 and 2.
        elite = elites(islands, state.population, partial(clonal_selection, settings, self.rule))
        pool = MatingPool.of(now, state, elite, self.groups.varied(state.memory))

        # Evolution: algorithm 4, lines 1 to 5, and algorithm 5, lines 3 to 7.
        variation = partial(crossover_and_mutation, self.space, settings, islands)
        x = breed(variation, cores.my_share(islands.brood(now.stream)), pool, settings.memory_mb)

        # Evaluation: lines 6 and 7, and 8 and 9.
        return x, state

    def tell(self, now: Now, state: State, offspring: Population) -> State:
        # Survival: lines 8 and 9, and 10 and 11.
        population, _ = self.survival.renew(state.population, offspring)

        # Exchange: algorithm 3, line 3.
        population = self.survival.exchange(self.settings, now.stream, population, now.number)
        return state._replace(population=population)

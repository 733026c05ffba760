"""`jaxdpcc plan`."""

import timeit
from pathlib import Path
from typing import Any

from jaxdpcc.algorithms.dpccmolsia.generation import Dpccmolsia
from jaxdpcc.annealing.placement import A100_WALKERS
from jaxdpcc.cli.terminal import print_table
from jaxdpcc.cluster.communicator import ALONE
from jaxdpcc.config.reading import load_config
from jaxdpcc.core import backend
from jaxdpcc.core.errors import InputError
from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.parallel.allocation import Allocation, allocate
from jaxdpcc.parallel.sharding import pools
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.tasks.task import load_task

# Selection and survival take about this long in a generation, on every rank alike. On a CPU that
# is measured; on a GPU it is an estimate, from 100 to 200 kernels of 2.5 to 5 us and their syncs.
_REPEATED_SECONDS = 1e-3
# An estimate of how many CPU cores a GPU is worth, once it has enough to do.
_CORES_PER_GPU = 100


def plan_command(path: Path | None, ranks: int, keys: dict[str, Any]) -> None:
    if not 1 <= ranks <= 1_000_000:
        raise InputError(f"--ranks is {ranks}. Give 1 to 1,000,000.")
    with reporting() as progress:
        task = load_task(load_config(path, keys), progress)
        setup = task.resolved(progress=progress)
        setup.warn_of_unused()
        name, problem = setup.run.algorithm, setup.problem
        if problem.walkers:
            _print_walkers(name, setup.settings.width, ranks)
            return
        seconds = seconds_per_evaluation(evaluator := Evaluator(problem))
        progress("Analysing the variables")
        analysis = setup.algorithm.analysed(problem, setup.settings, Budget(setup.budget), None)
        grouping = evaluator.complete(analysis)
    if grouping:
        islands, is_dealt = (
            setup.settings.islands(grouping.n_islands),
            setup.algorithm is Dpccmolsia,
        )
        everyone = Allocation(islands, tuple(tuple(range(ranks)) for _ in islands), ranks)
        allocation = allocate(islands, ranks) if is_dealt else everyone
        batch = sum(island.offspring for island in islands)
        print(f"{name}: {len(islands)} islands on {ranks} ranks\n")
        _print_allocation(allocation, grouping, (*task.scenario.objective_names, "archive"))
        if is_dealt and not pools(allocation, problem.space):
            _print_loads(allocation)
        else:
            print("\nThe ranks pool these offspring, and each evaluates an equal share.")
    else:
        algorithm = setup.algorithm(problem, setup.settings, ALONE, None, 0)
        batch = algorithm.cost_after(1) - algorithm.cost_after(0)
        share = -(-batch // ranks)
        print(f"{name} has no islands: {ranks} ranks share {batch} evaluations.")
        print(f"Load imbalance: {share * ranks / batch:.2f}, with up to {share} on a rank")
    _print_gain(seconds, batch, ranks)


def seconds_per_evaluation(evaluator: Evaluator) -> float:
    x = evaluator.problem.random_solutions(backend.current().block_rows)
    return min(timeit.repeat(lambda: evaluator.scores(x), number=1, repeat=4)) / len(x)


def _print_allocation(
    allocation: Allocation, grouping: Grouping, populations: tuple[str, ...]
) -> None:
    groups = grouping.groups
    rows = [
        (
            populations[island.population],
            island.group,
            len((own := groups[island.population])[island.group % len(own)]),
            f"{island.weight:g}",
            island.offspring,
            team[0] if len(team) == 1 else f"{team[0]}-{team[-1]}",
            -(-island.offspring // len(team)),
        )
        for island, team in zip(allocation.islands, allocation.teams, strict=True)
    ]
    print_table(
        ("population", "group", "variables", "omega", "offspring", "ranks", "per rank"), rows
    )


def _print_loads(allocation: Allocation) -> None:
    print(
        f"\nEvaluations per rank and generation: {min(allocation.loads)} to {max(allocation.loads)}"
    )
    print(
        f"Load imbalance: {allocation.imbalance:.2f} (busiest rank over an even share), so a "
        f"speed-up of at most {allocation.ranks / allocation.imbalance:.1f}"
    )
    even = allocate(
        tuple(island._replace(weight=island.offspring) for island in allocation.islands),
        allocation.ranks,
    )
    if even.imbalance < 0.9 * allocation.imbalance:
        print('To balance it, set algorithm.omega = "1:1" or algorithm.allocation = "evaluations".')


def _print_gain(seconds: float, batch: int, ranks: int) -> None:
    """A further device pays while each has more to evaluate than to repeat."""
    here = seconds * batch / _REPEATED_SECONDS
    if backend.current() == backend.CPU:
        useful = {"CPU cores": here, "GPUs (an estimate)": here / _CORES_PER_GPU}
    else:
        useful = {"GPUs": here}
    print(f"\nAn evaluation takes {seconds * 1e6:,.1f} us here, and a generation has {batch:,}.")
    _print_useful({devices: min(number, batch) for devices, number in useful.items()}, ranks)


def _print_walkers(algorithm: str, walkers: int, ranks: int) -> None:
    """A core needs a walker to have work of its own, and a GPU as many as it holds at once."""
    print(f"{algorithm} anneals, and has no islands: {ranks} ranks share {walkers:,} walkers.")
    _print_useful({"CPU cores": walkers, "GPUs like an A100": walkers / A100_WALKERS}, ranks)
    print("A larger algorithm.width makes work for more.")


def _print_useful(useful: dict[str, float], ranks: int) -> None:
    for devices, number in useful.items():
        most = max(int(number), 1)
        if most >= ranks:
            print(f"{devices}: there is enough work for {ranks}, and for up to about {most}.")
        else:
            print(f"{devices}: this job is too small to gain from more than about {most}.")

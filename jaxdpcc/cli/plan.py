"""`jaxdpcc plan`."""

from pathlib import Path
from typing import Any

from jaxdpcc.algorithms.catalogue import algorithm_named
from jaxdpcc.algorithms.fitting import fit_optimizer
from jaxdpcc.cli.terminal import print_table, reporting
from jaxdpcc.core.errors import InputError
from jaxdpcc.grouping.strategies import Grouping, group_variables
from jaxdpcc.parallel.allocation import Plan, allocate
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.runs.config import load_config
from jaxdpcc.runs.task import load_task


def plan_command(path: Path | None, ranks: int, keys: dict[str, Any]) -> None:
    if not 1 <= ranks <= 1_000_000:
        raise InputError(f"--ranks is {ranks}. Give 1 to 1,000,000.")
    with reporting() as reporter:
        task = load_task(load_config(path, keys), reporter)
        problem, run, settings = task.problem, task.config.run, task.config.algorithm
        entry, budget = algorithm_named(run.algorithm), run.evaluations or 0
        if not entry.allocation:
            optimizer, _ = fit_optimizer(problem, run.algorithm, settings, budget, Communicator())
            batch = optimizer.evaluations_after(1) - optimizer.evaluations_after(0)
            share = -(-batch // ranks)
            print(f"{run.algorithm} has no islands: {ranks} ranks share {batch} evaluations.")
            print(f"Load imbalance: {share * ranks / batch:.2f}, with up to {share} on a rank")
            return
        reporter.progress("Analysing the variables")
        grouping = group_variables(problem, settings, budget, Communicator())
    plan = allocate(entry.islands(grouping, settings), ranks)
    print(f"{run.algorithm}: {len(plan.islands)} islands on {ranks} ranks\n")
    _print_plan(plan, grouping, (*task.objective_names, "archive"))


def _print_plan(plan: Plan, grouping: Grouping, populations: tuple[str, ...]) -> None:
    groups = grouping.groups
    rows = [
        (
            populations[island.population],
            island.group,
            len(groups[island.population][island.group]),
            f"{island.weight:g}",
            island.offspring,
            team[0] if len(team) == 1 else f"{team[0]}-{team[-1]}",
            -(-island.offspring // len(team)),
        )
        for island, team in zip(plan.islands, plan.teams, strict=True)
    ]
    print_table(
        ("population", "group", "variables", "omega", "offspring", "ranks", "per rank"), rows
    )
    print(f"\nEvaluations per rank and generation: {min(plan.loads)} to {max(plan.loads)}")
    print(
        f"Load imbalance: {plan.imbalance:.2f} (busiest rank over an even share), so a speed-up "
        f"of at most {plan.ranks / plan.imbalance:.1f}"
    )
    even = allocate(
        tuple(island._replace(weight=island.offspring) for island in plan.islands), plan.ranks
    )
    if even.imbalance < 0.9 * plan.imbalance:
        print('To balance it, set algorithm.omega = "1:1" or algorithm.allocation = "evaluations".')

"""`jaxdpcc plan`."""

from pathlib import Path
from typing import Any

from jaxdpcc.algorithms.dpccmolsia.islands import IslandOptimizer
from jaxdpcc.cli.terminal import print_table, reporting
from jaxdpcc.errors import InputError
from jaxdpcc.parallel.allocation import allocate
from jaxdpcc.parallel.communicator import Communicator
from jaxdpcc.runs.config import load_config
from jaxdpcc.runs.setup import fit_optimizer
from jaxdpcc.runs.task import load_task


def plan_command(path: Path | None, ranks: int, keys: dict[str, Any]) -> None:
    if not 1 <= ranks <= 1_000_000:
        raise InputError(f"--ranks is {ranks}. Give 1 to 1,000,000.")
    with reporting() as reporter:
        task = load_task(load_config(path, keys), reporter)
        problem, run = task.problem, task.config.run
        reporter.progress("Analysing the variables")
        optimizer, grouping = fit_optimizer(
            problem, run.algorithm, task.config.algorithm, run.evaluations or 0, Communicator()
        )
    if not isinstance(optimizer, IslandOptimizer) or grouping is None:
        batch = optimizer.evaluations_after(1) - optimizer.evaluations_after(0)
        share = -(-batch // ranks)
        print(
            f"{run.algorithm} has no islands: {ranks} ranks share a generation's {batch} "
            f"evaluations, up to {share} each."
        )
        print(f"Load imbalance: {share * ranks / batch:.2f}")
        return
    plan, names, groups = (
        allocate(optimizer.plan.islands, ranks),
        (*task.objective_names, "archive"),
        grouping.groups,
    )
    rows = [
        (
            names[island.population],
            island.group,
            len(groups[island.population][island.group]),
            f"{island.weight:g}",
            island.offspring,
            team[0] if len(team) == 1 else f"{team[0]}-{team[-1]}",
            -(-island.offspring // len(team)),
        )
        for island, team in zip(plan.islands, plan.teams, strict=True)
    ]
    print(f"{run.algorithm}: {len(rows)} islands on {ranks} ranks\n")
    print_table(
        ("population", "group", "variables", "omega", "offspring", "ranks", "offspring per rank"),
        rows,
    )
    print(f"\nEvaluations per rank and generation: {min(plan.loads)} to {max(plan.loads)}")
    print(
        f"Load imbalance: {plan.imbalance:.2f} (busiest rank over an even share), so a speed-up "
        f"of at most {ranks / plan.imbalance:.1f}"
    )
    if (
        plan.imbalance > 1.5
        and len({island.offspring / (island.weight or 1e-9) for island in plan.islands}) > 1
    ):
        print('To balance it, set algorithm.omega = "1:1" or algorithm.allocation = "evaluations".')

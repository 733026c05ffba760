"""`jaxdpcc refine`: a new result folder with every layout re-aimed, under its old number."""

import time
from pathlib import Path

import jax
import numpy as np

from jaxdpcc.cli import STARTED
from jaxdpcc.cli.layouts import evaluate_solutions
from jaxdpcc.cli.run import print_summary
from jaxdpcc.config.reading import load_config, read_config_data
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import Progress
from jaxdpcc.core.population import Fitness, Population
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.evaluation.questions import EVALUATIONS_PER_GRADIENT, Refine
from jaxdpcc.files import locks
from jaxdpcc.problems.interface import BaseProblem
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.runs import indicators
from jaxdpcc.tasks import folder
from jaxdpcc.tasks.scenario import Layouts
from jaxdpcc.tasks.task import Task, load_task


def refine_command(
    source: Path, layouts: Path | None, steps: int, out: Path | None, overwrite: bool
) -> None:
    if not 2 <= steps <= 10_000:
        raise InputError(f"--steps is {steps}. Give 2 to 10,000.")
    if layouts is None and not source.is_dir():
        raise InputError(
            f"{source} is no result folder. Give one, or a config and a CSV file of layouts."
        )
    origin = layouts or source.resolve()
    out = out or origin.with_name(f"{origin.stem if layouts else origin.name}-refined")
    with reporting() as progress:
        if "problem" in read_config_data(source):
            raise InputError(
                f"{source} is no sensor deployment. Only layouts of sensors can be refined."
            )
        task = load_task(
            load_config(source / "config.toml" if source.is_dir() else source), progress
        )
        if task.config.siting:
            raise InputError(
                f"{source} is a siting plan, whose sharp sensing has no gradient. For a better "
                "plan, run it with more --evaluations."
            )
        solutions, (problem, variables, _) = task.scenario.read(layouts or source / "layouts.csv")
        with locks.claimed(out):
            folder.check_vacant(out, resume=False, overwrite=overwrite)
            before = evaluate_solutions(problem, variables)
            history = [_history_row(problem, before, len(solutions))]
            after = _refine_each(problem, before, steps, progress)
            spent = len(solutions) * (2 + EVALUATIONS_PER_GRADIENT * steps)
            history.append(_history_row(problem, after, spent))
            refined = Layouts(problem, np.asarray(after.variables))
            _write(out, task, refined, after.fitness, solutions, history)
    gain = np.asarray(before.objectives - after.objectives)[:, 0]
    print(
        f"{(gain > 0).sum()} of {len(gain)} layouts cover more, by up to {gain.max():.1%} of the "
        f"area. The hypervolume was {history[0]['hypervolume']:.4g}."
    )
    print_summary(task, out)


def _refine_each(
    problem: BaseProblem, layouts: Population, steps: int, progress: Progress
) -> Population:
    refined, total, evaluator = [], len(layouts.violation), Evaluator(problem)
    for k in range(total):
        progress("Refining", k / total)
        one = Population(*(array[k : k + 1] for array in layouts))
        refined.append(evaluator.answer(Refine(one, steps)))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *refined)


def _history_row(problem: BaseProblem, layouts: Population, evaluations: int) -> dict[str, float]:
    feasible = np.asarray(layouts.objectives)[np.asarray(layouts.violation) == 0]
    volume = indicators.hypervolume(feasible, problem.reference_point or ())
    return {
        "evaluations": evaluations,
        "seconds": round(time.monotonic() - STARTED, 3),
        "hypervolume": volume,
    }


def _write(
    out: Path,
    task: Task,
    layouts: Layouts,
    fitness: Fitness,
    solutions: list[int],
    history: list[dict[str, float]],
) -> None:
    from jaxdpcc.tasks.pictures import draw_run

    folder.clear(out)
    folder.write_inputs(out, task)
    front = folder.front_of(task, layouts, fitness, solutions)
    folder.write_tables(out, task, layouts, front, history)
    draw_run(out, task, layouts, front, history, "refined")
    facts = {
        "status": "finished",
        **history[-1],
        "gradient_evaluations": history[-1]["evaluations"] - 2 * len(solutions),
        "identity": task.identity | {"the kind of run": "refined"},
    }
    folder.write_summary(out, task, front, facts)

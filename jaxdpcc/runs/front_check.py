"""Before an accelerator's front is reported, it must prove that its figures are true."""

from typing import Any

import numpy as np

from jaxdpcc.core.errors import DeviceError
from jaxdpcc.core.population import Population
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.problems.interface import BaseProblem

# Two programs may round one function differently: by this share of a value and, where large terms
# cancel, by this share of the function's usual size.
_OF_VALUE, _OF_USUAL_SIZE = 1e-4, 1e-6
_SAMPLES = 8
_REMEDY = (
    "It is not reported. Check the device with `jaxdpcc doctor`, or set JAX_PLATFORMS=cpu, and "
    "run again."
)


def scored_again(problem: BaseProblem, front: Population) -> Population:
    """Return the front with the scores that are to be reported, which are not charged.

    A terrain's new scores replace the old, which may be a walker's and then differ by a cell.

    Raises:
        DeviceError: if a variable lies outside its bounds, or a score differs by more than
            rounding.
    """
    x, lower, upper = map(np.asarray, (front.variables, problem.lower, problem.upper))
    for row, k in np.argwhere(~((x >= lower) & (x <= upper)))[:1]:
        raise DeviceError(
            f"The device gave a wrong front: variable {k} of solution {row} is {x[row, k]:.7g}, "
            f"outside its bounds of {lower[k]:.7g} and {upper[k]:.7g}. {_REMEDY}"
        )
    if problem.external or problem.noise is not None:
        return front
    old, new = np.column_stack(front.fitness), _scores(problem, x)
    excess = np.abs(new - old) - _OF_VALUE * np.abs(old) - problem.rounding()
    if not (problem.self_contained or (excess <= 0).all()):
        excess -= _OF_USUAL_SIZE * _usual_size(problem)
    for row, k in np.argwhere(~(excess <= 0))[:1]:
        name = "the violation" if k == problem.n_objectives else f"objective {k}"
        then, now = problem.signed(np.stack([old[row], new[row]]))[:, k]
        own = "" if problem.self_contained else " If the function is random, set noisy=True."
        raise DeviceError(
            f"The device gave a wrong front: {name} of solution {row} was {then:.7g}, and is "
            f"{now:.7g} when it is scored again. {_REMEDY}{own}"
        )
    return Population(front.variables, new[:, :-1], new[:, -1]) if problem.self_contained else front


def _scores(problem: BaseProblem, x: np.ndarray) -> Any:
    return np.column_stack(Evaluator(problem).scores(x))


def _usual_size(problem: BaseProblem) -> np.ndarray:
    """Return the size of each objective and of the violation, at a few random points."""
    sizes = np.abs(_scores(problem, problem.random_solutions(_SAMPLES)))
    return np.median(np.where(np.isfinite(sizes), sizes, 0), axis=0)

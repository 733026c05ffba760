"""Gradient refinement under the exact objectives' veto, and what it costs."""

from jax import lax

from jaxdpcc.core.population import Population
from jaxdpcc.problems.interface import BaseProblem

# Reverse-mode differentiation takes at most about four times the arithmetic of the function.
EVALUATIONS_PER_GRADIENT = 4


def evaluations_per_refinement(steps: int) -> int:
    """The gradients, and the exact evaluation of the outcome."""
    return EVALUATIONS_PER_GRADIENT * steps + 1


def refine_solutions(problem: BaseProblem, solutions: Population, steps: int) -> Population:
    """Each solution's refined form if that is worse in nothing, else the solution itself."""
    x = lax.map(lambda row: problem.refine(row, steps), solutions.variables)
    refined = Population.of(x, problem.evaluate(x))
    no_worse = (refined.objectives <= solutions.objectives).all(axis=1)
    return refined.where(no_worse & (refined.violation <= solutions.violation), solutions)

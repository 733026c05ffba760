"""How well the variable analysis recovers the true groups of shifted LSMOP with 1,000 variables.

python scripts/recover_groups.py > recovery.md
"""

import jax
import numpy as np

from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.grouping.settings import GroupingSettings
from jaxdpcc.grouping.strategies import group_variables
from jaxdpcc.problems.benchmarks import lsmop
from jaxdpcc.problems.problem import unwrapped
from jaxdpcc.reports.markup import plain_markdown

VARIABLES, OBJECTIVES = 1000, 3
# A caption, the budget, and whether numbers are float64.
CASES = (
    ("As in a run of 1,000,000 evaluations: the recursive analysis, in float32.", 10**6, False),
    ("As in a run of 2,000,000: all pairs, in float32.", 2 * 10**6, False),
    ("All pairs, in float64.", 2 * 10**6, True),
)
HEADER = ("problem", "evaluations", "classed right", "true pairs", "found", "false pairs")


def pairs(labels: np.ndarray) -> np.ndarray:
    """For each objective, the pairs of distance variables that share a label."""
    distance = labels[:OBJECTIVES, OBJECTIVES - 1 :]
    return np.triu(distance[:, :, None] == distance[:, None], 1)


def row(number: int, budget: int) -> list[str]:
    problem = lsmop.problem(number, VARIABLES, OBJECTIVES, shifted=True)
    inner, settings = unwrapped(problem), GroupingSettings(pack_groups=False)
    grouping = Evaluator(inner).complete(group_variables(inner.space, settings, budget))
    right = (np.array(grouping.classes) == "distance") == (np.arange(VARIABLES) >= OBJECTIVES - 1)
    true, found = pairs(lsmop.true_groups(number, VARIABLES, OBJECTIVES)), pairs(grouping.labels)
    return [
        f"shifted-lsmop{number}",
        f"{grouping.evaluations:,}",
        f"{right.mean():.1%}",
        f"{true.sum():,}",
        f"{found[true].mean():.1%}" if true.any() else "",
        f"{(found & ~true).sum():,}",
    ]


def main() -> None:
    print(
        "# The true groups of shifted LSMOP, and those that the analysis finds\n\n"
        "- Command: `python scripts/recover_groups.py`\n"
        f"- {VARIABLES:,} variables and {OBJECTIVES} objectives. The analysis draws no random "
        "numbers.\n\n"
        "A variable is classed right if it is called a distance variable just when it is one. A "
        "pair is two distance variables in one component of one objective, before packing."
    )
    for caption, budget, wide in CASES:
        with jax.enable_x64(wide):
            rows = [HEADER, *(row(number, budget) for number in range(1, 10))]
        print("\n" + plain_markdown(caption, rows), end="", flush=True)


if __name__ == "__main__":
    main()

"""What pymoo 0.6's NSGA-III reaches. It takes half a minute, so the values are stored;
`python tests/pymoo_reference.py` prints them anew."""

import moocore
import numpy as np

import jaxdpcc

# The median IGD of three seeds on DTLZ1 to 4, with 5 variables and 45 directions.
NSGA3_IGD = {1: 0.031109, 2: 0.080851, 3: 0.081305, 4: 0.080978}


def budget(number):
    return 45 * (350 if number % 2 else 120)


def nsga3_igd(number):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    problem, front = get_problem(f"dtlz{number}", n_var=5), jaxdpcc.benchmark(f"dtlz{number}").front
    algorithm = NSGA3(get_reference_directions("das-dennis", 3, n_partitions=8))
    runs = (minimize(problem, algorithm, ("n_eval", budget(number)), seed=s) for s in range(3))
    return round(float(np.median([moocore.igd(run.F, ref=front) for run in runs])), 6)


if __name__ == "__main__":
    print({number: nsga3_igd(number) for number in (1, 2, 3, 4)})

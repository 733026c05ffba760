"""What an external evaluation costs beside its function, and how busy workers stay.

    python scripts/benchmark_workers.py overhead [--evaluations N ...]
    python scripts/benchmark_workers.py busy [--evaluations N] [--workers N] [--algorithm NAME]

overhead  microseconds of a whole run for each evaluation, less the function's own, once compiled
busy      trials sleep for 0.1 s at the median, and one in twenty for over five times as long. The
          share is taken from the first trial's start to the last one's end, and beside it stands
          the hypervolume as a share of that which one worker finds.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import jaxdpcc


def of_rows(x: np.ndarray) -> np.ndarray:
    off = ((x[:, 1:] - 0.3) ** 2).sum(axis=1)
    return np.column_stack([x[:, 0] + off, 1 - x[:, 0] + off])


def of_one(x: dict[str, float]) -> list[float]:
    first, *others = x.values()
    off = sum((value - 0.3) ** 2 for value in others)
    return [first + off, 1 - first + off]


def slow(x: dict[str, float]) -> dict[str, Any]:
    began = time.time()
    time.sleep(0.1 * np.random.default_rng().lognormal())
    return {"objectives": of_one(x), "outputs": {"began": began, "ended": time.time()}}


def named(function: Any) -> jaxdpcc.Problem:
    variables = {f"v{k}": jaxdpcc.Real(0, 1) for k in range(10)}
    return jaxdpcc.Problem(
        function, variables=variables, external=True, n_objectives=2, reference_point=[2, 2]
    )


def overhead(budgets: list[int]) -> None:
    inside = 0.0

    def timing(function: Any) -> Any:
        def timed(x: Any) -> Any:
            nonlocal inside
            began, found = time.perf_counter(), function(x)
            inside += time.perf_counter() - began
            return found

        return timed

    rows = jaxdpcc.Problem(timing(of_rows), np.zeros(10), 1, external=True, n_objectives=2)
    for form, problem in (("rows", rows), ("one solution", named(timing(of_one)))):
        for budget in budgets:
            jaxdpcc.minimize(problem, evaluations=budget, callback=lambda _: True)
            for saves in (False, True):
                with tempfile.TemporaryDirectory() as folder:
                    inside, file = 0.0, Path(folder, "run.npz") if saves else None
                    result = jaxdpcc.minimize(problem, evaluations=budget, checkpoint=file)
                each = 1e6 * (result.seconds - inside) / result.evaluations
                print(
                    f"{form:13} {result.evaluations:9,}  checkpoint {saves!s:5}  {each:.1f} us",
                    flush=True,
                )


def busy(evaluations: int, number: int, algorithm: str) -> None:
    alone = jaxdpcc.minimize(named(of_one), algorithm, evaluations=evaluations).hypervolume
    processes = ProcessPoolExecutor(number, get_context("spawn"))
    list(processes.map(time.sleep, [1] * number))
    with processes, ThreadPoolExecutor(number) as threads:
        for name, workers in (("number", number), ("processes", processes), ("threads", threads)):
            result = jaxdpcc.minimize(
                named(slow), algorithm, evaluations=evaluations, workers=workers, trials=True
            )
            began, ended = (result.trials[key] for key in ("began", "ended"))
            quality = result.hypervolume / alone
            share = (ended - began).sum() / number / (ended.max() - began.min())
            print(
                f"{name:10} {len(began):,} trials, {share:.1%} busy, hypervolume {quality:.3f}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("measure", choices=["overhead", "busy"])
    parser.add_argument("--evaluations", type=int, nargs="+")
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--algorithm", default="dpccmolsia-plus")
    options = parser.parse_args()
    if options.measure == "overhead":
        overhead(options.evaluations or [100_000, 1_000_000])
    else:
        busy((options.evaluations or [600])[0], options.workers, options.algorithm)


if __name__ == "__main__":
    main()

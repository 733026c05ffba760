"""The times of whole jobs, through the command and the library."""

import csv
import json
import re
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from gpu_checks.findings import ROOT, Check
from gpu_checks.processes import (
    ON_HOST,
    cache_in,
    in_new_process,
    jaxdpcc_command,
    raise_if_failed,
    reporting_warnings,
    usable_cores,
)
from gpu_checks.tracing import write_job

CONFIGS = ROOT / "configs"


def _history(folder: Path) -> np.ndarray:
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)


def _rate_once_compiled(history: np.ndarray) -> float:
    """Evaluations a second. The time up to the second row includes the compiling."""
    begin, end = history[1], history[-1]
    return (end["evaluations"] - begin["evaluations"]) / (end["seconds"] - begin["seconds"])


def experiment(check: Check) -> None:
    """The paper's runs on its mountain, as a study whose seeds run together."""
    seeds, evaluations = (2, 8000) if check.rehearses else (20, 1_000_000)
    keys = {"problems": [str(CONFIGS / "paper-mountain.toml")], "seeds": seeds}
    keys |= {"evaluations": evaluations} | ({"memory_mb": 1000} if check.rehearses else {})
    study, out = check.folder() / "study.toml", check.folder() / "study"
    study.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    began = time.monotonic()
    raise_if_failed(jaxdpcc_command(check, "study", study, "--out", out))
    whole = time.monotonic() - began

    folders = sorted((out / "runs").glob("*/"))
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in folders]
    # A run's seconds are its share of the time of all that ran together.
    seconds = sum(evaluations / _rate_once_compiled(_history(folder)) for folder in folders)
    together = min(summary["together"] for summary in summaries)
    check.target(
        f"{seeds} seeds of dpccmolsia on paper-mountain, {evaluations:,} evaluations each",
        f"{seconds:.1f} s once compiled, {together} at a time; {whole:.0f} s as a whole command",
        "5 s once compiled; the paper took 113 s for each",
        seconds <= 5,
        seconds=seconds,
        whole_seconds=whole,
        together=together,
    )
    with (ROOT / "results/paper/runs.csv").open(encoding="utf-8") as file:
        stored = [
            float(row["hypervolume"])
            for row in csv.DictReader(file)
            if (row["problem"], row["method"]) == ("paper-mountain", "dpccmolsia")
        ]
    found = [summary["hypervolume"] for summary in summaries]
    median = statistics.median(found)
    check.require(
        "Their median hypervolume",
        f"{median:.4f}",
        f"within the range of the CPU's runs in results/paper, {min(stored):.4f} to "
        f"{max(stored):.4f}; a rehearsal's may be lower",
        (0 if check.rehearses else min(stored)) < median <= max(stored),
        hypervolumes=found,
    )


def annealer(check: Check) -> None:
    """The authors' benchmark at the default budget. A second run has the cache of the first."""
    config, out = check.folder() / "benchmark.toml", check.folder() / "run"
    text = (CONFIGS / "benchmark.toml").read_text()
    config.write_text(re.sub(r"(?m)^evaluations = .*$", "", text))
    sensors = "benchmark-sensors.csv"
    (check.folder() / sensors).write_bytes((CONFIGS / sensors).read_bytes())
    flags = ["--algorithm", "dpccmolsia-plus", "--out", out, "--overwrite"]
    flags += ["--evaluations", 100_000] if check.rehearses else []
    raise_if_failed(jaxdpcc_command(check, "run", config, *flags))
    history = _history(out)
    rate, last = _rate_once_compiled(history), history[-1]
    check.target(
        f"dpccmolsia-plus on the benchmark, {last['evaluations']:,.0f} evaluations",
        f"{rate / 1e6:.1f} million a second; the first run took {last['seconds']:.1f} s",
        "200 million a second",
        rate >= 200e6,
        rate=rate,
        seconds=last["seconds"],
    )
    raise_if_failed(jaxdpcc_command(check, "run", config, *flags))
    history = _history(out)
    in_time = history["hypervolume"][history["seconds"] <= 10].max(initial=0)
    check.target(
        "Its hypervolume, with a filled cache",
        f"{in_time:.4f} after 10 s; {history[-1]['hypervolume']:.4f} at the end, after "
        f"{history[-1]['seconds']:.1f} s",
        "0.76 in 10 s",
        in_time >= 0.76,
        history=history.tolist(),
    )


def sizes(check: Check) -> None:
    """Each job runs twice in a process, on the device and then on all of the host's cores."""
    host = ON_HOST | {"JAX_NUM_CPU_DEVICES": str(min(usable_cores(), 16))}
    for place, environment in (("the device", {}), ("the host", host)):
        cache = cache_in(check.folder(place))
        in_new_process(_time_sizes, check, place, environment=environment | cache)


def _time_sizes(check: Check, place: str) -> None:
    import jax.numpy as jnp

    import jaxdpcc

    analysed, terrain, wide, side = (1000, "jacksboro", 10**6, 800)
    if check.rehearses:
        analysed, terrain, wide, side = 30, "plain", 300, 40
    config = check.folder() / "terrain.toml"
    config.write_text(f'[terrain]\npath = "{terrain}"\n')
    lsmop = jaxdpcc.benchmark("lsmop1", analysed).problem
    spheres = jaxdpcc.Problem(lambda x: [(x**2).mean(), ((x - 1) ** 2).mean()], jnp.zeros(wide), 1)
    jobs: dict[str, Callable[[], object]] = {
        f"The variable analysis of LSMOP1 with {analysed:,} variables": partial(
            jaxdpcc.build, lsmop, "dpccmolsia", evaluations=3000 * analysed
        ),
        f"Reading {terrain} and tracing its lines of sight": partial(jaxdpcc.load_problem, config),
        f"Tracing a site plan on {side} x {side} cells, at a range of {side // 2}": partial(
            jaxdpcc.load_problem, write_job(check.folder(), side)
        ),
        f"Two spheres of {wide:,} variables, with 12 solutions and 300 evaluations": partial(
            jaxdpcc.minimize, spheres, evaluations=300, population=12
        ),
    }
    for title, job in jobs.items():
        subject = f"{title}, on {place}"
        with check.noting_errors(subject), reporting_warnings(check, subject):
            first, again = _seconds(job), _seconds(job)
            found = f"{again:.2f} s once compiled; {first:.1f} s at first"
            check.report(subject, found, seconds=again, first_seconds=first)


def _seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began

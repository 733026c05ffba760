"""Which rank takes which of a study's runs."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxdpcc.cluster import agreement
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.config.reading import PATH_KEYS, flattened
from jaxdpcc.core import digests
from jaxdpcc.files import ownership
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.studies.design import Trial


def check_vacant(out: Path) -> None:
    """Refuse a folder in which the study's report would replace a file of the user's."""
    figures = (
        path.name
        for name in ("convergence", "fronts-*")
        for kind in ("png", "pdf")
        for path in out.glob(f"{name}.{kind}")
    )
    names = ["runs.csv", "tables.tex", "README.md", *figures]
    if (out / "runs.csv").is_file() and any(out.glob("runs/*_seed*/config.toml")):
        ownership.adopt(out, names)
    ownership.check(out, names)
    (out / ownership.NAME).touch()


def claim_trials(
    trials: list[Trial], out: Path, comm: Communicator
) -> Iterator[tuple[list[int], int]]:
    """Yield the sets of seeds that this rank takes, each with about how many runs went before.

    A rank starts on its own stretch, sorted by method so that it compiles few programs, and then
    helps the others from the far end. Making a folder is a claim that only one rank can win.
    """
    claims, sets = out / ".claims", _seed_sets(trials, comm.size)
    start, stop = (-(-rank * len(sets) // comm.size) for rank in (comm.rank, comm.rank + 1))
    if comm.rank == 0:
        shutil.rmtree(claims, ignore_errors=True)
        claims.mkdir()
    comm.share(None)
    seen = {"seeing the study's folder": "yes" if claims.is_dir() else "no"}
    agreement.insist(comm, seen, "Choose an --out on a file system that all ranks share.")
    # No other rank takes the first set of a stretch, so that none is left idle by a slow start.
    reserved = {-(-rank * len(sets) // comm.size) for rank in range(comm.size)}
    theirs = [seeds for k, seeds in enumerate(sets) if k not in reserved and not start <= k < stop]
    passed = 0
    for seeds in sets[start:stop] + theirs[::-1]:
        try:
            (claims / str(seeds[0])).mkdir()
        except FileExistsError:
            continue
        # Listing the claims would be exact, but quadratic. The other ranks keep about this pace.
        yield seeds, min(passed * comm.size, len(trials) - len(seeds))
        passed += len(seeds)
    comm.share(None)
    if comm.rank == 0:
        shutil.rmtree(claims)


def input_digests(trials: list[Trial]) -> dict[str, str]:
    """Of each file that a config names, and of the modules beside it that hold own functions."""
    named: set[Path] = set()
    for config in {trial.problem: trial.config for trial in trials}.values():
        keys = flattened(config.plain())
        given = [*config.terrain.paths, *(keys.get(key) for key in PATH_KEYS)]
        named |= {file_and_part(Path(path))[0] for path in given if isinstance(path, str)}
        if (problem := config.problem) and problem.directory:
            named.add(Path(problem.directory, f"{problem.name.partition(':')[0]}.py"))
    files = sorted(path for path in named if path.is_file())
    return {f"the file {path}": f"#{digests.of_text(path.read_bytes())}" for path in files}


def _seed_sets(trials: list[Trial], ranks: int) -> list[list[int]]:
    """Each method's seeds on each problem, divided only as far as every rank needs a set."""
    methods: dict[str, dict[str, list[int]]] = {}
    for k, trial in enumerate(trials):
        methods.setdefault(trial.method, {}).setdefault(trial.problem, []).append(k)
    whole = [seeds for problems in methods.values() for seeds in problems.values()]
    parts = -(-ranks // len(whole))
    return [
        part.tolist() for seeds in whole for part in np.array_split(seeds, min(parts, len(seeds)))
    ]

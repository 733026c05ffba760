"""`jaxdpcc study`."""

import shlex
import sys
from contextlib import nullcontext
from pathlib import Path

from jaxdpcc.cli.terminal import print_table
from jaxdpcc.cluster import agreement, launch
from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import RunWarning, counted, warn
from jaxdpcc.files import locks
from jaxdpcc.files.paths import without_folders
from jaxdpcc.reports.terminal import reporting
from jaxdpcc.studies.claims import check_vacant, claim_trials, input_digests
from jaxdpcc.studies.design import load_study
from jaxdpcc.studies.runner import Outcome, Runner


def study_command(path: Path, out: Path | None, seeds: int | None, scale: float) -> int:
    comm = launch.connect()
    with launch.together(comm):
        return _study(comm, path, out, seeds, scale)


def _study(
    comm: Communicator, path: Path, out: Path | None, seeds: int | None, scale: float
) -> int:
    if not 0 < scale <= 1000 or (seeds is not None and seeds < 1):
        raise InputError("Give --scale a number above 0, such as 0.1, and --seeds 1 or more.")
    study, trials = load_study(path, seeds)
    out = out or Path("runs", path.stem)
    if comm.size > 1:  # each rank reads for itself, and runs on its own
        facts = input_digests(trials) | {
            "the study": f"#{digests.of_text(repr((study, trials, scale)))}"
        }
        agreement.insist(comm, facts, "A study needs a file system that all ranks share.")
    runner = Runner(out, study, scale, trials)
    outcomes: dict[int, Outcome] = {}
    with (
        locks.claimed(out) if comm.rank == 0 else nullcontext(),
        reporting(comm.rank, notes=False) as progress,
    ):
        if comm.rank == 0:
            check_vacant(out)
        launch.warn_of_placement(comm)
        if comm.rank == 0:
            print(f"{len(trials)} runs on {comm.size} rank(s), into {out}", file=sys.stderr)
        for taken, done in claim_trials(trials, out, comm):
            together = [trials[k] for k in taken]
            name = f"{together[0].problem}, {together[0].method}"
            outcomes |= zip(
                taken, runner.attempt(together, progress, done, len(trials)), strict=True
            )
            for k in (k for k in taken if outcomes[k].error):
                seed = trials[k].config.run.seed
                warn(RunWarning, f"{name}, seed {seed} failed: {outcomes[k].error}")
        outcomes = {k: outcome for part in comm.share(outcomes) for k, outcome in part.items()}
        failures = [outcome.error for outcome in outcomes.values() if outcome.error]
        if comm.rank == 0:
            from jaxdpcc.studies.report import write_report

            progress("Writing tables and figures")
            launcher = ["mpiexec", "-n", str(comm.size)] if comm.size > 1 else []
            known = [*(Path(word).parent for word in sys.argv[1:]), path.absolute().parent]
            words = (without_folders(word, known) for word in sys.argv[1:])
            command = shlex.join([*launcher, "jaxdpcc", *words])
            for outcome in outcomes.values():
                outcome.error = without_folders(outcome.error, known)
            if stale := sum(bool(outcome.passed_over) for outcome in outcomes.values()):
                warn(
                    RunWarning,
                    "Another function, other data or another release had made "
                    f"{counted(stale, 'run')} of this study. Those are kept, and left out.",
                )
            results = [(trial, outcomes[k]) for k, trial in enumerate(trials)]
            table = write_report(
                out,
                study,
                results,
                [outcome.folder for _, outcome in results],
                study.title or path.stem,
                command,
            )
    if comm.rank == 0:
        header, *rows = ([f"{cell.text} {cell.mark:6}" for cell in row] for row in table.rows)
        print(f"\n{table.caption}\n")
        print_table(header, rows)
        print(
            f"\nTables and figures: {out / 'README.md'}. All runs: {out / 'runs.csv'}.", flush=True
        )
        if failures:
            print(
                f"Error: {len(failures)} of {len(trials)} runs failed, as runs.csv lists. The "
                f"first: {failures[0]}",
                file=sys.stderr,
                flush=True,
            )
    comm.share(None)
    return int(bool(failures))

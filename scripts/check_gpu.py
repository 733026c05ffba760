"""Is jaxdpcc right on this GPU, and how fast? It takes at most eight minutes, and no network.

    python scripts/check_gpu.py [PART ...] [--out DIR] [--rehearse]

The folder gets a page, README.md, and its data, findings.jsonl. The exit status is 1 if anything
is wrong or unfinished. A speed that misses its target is only reported.
"""

import argparse
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gpu_checks import correctness, generation, machine, page, speed, tracing
from gpu_checks.findings import ROOT, Check, Findings, Verdict
from gpu_checks.processes import in_new_process


class Part(NamedTuple):
    title: str
    carry_out: Callable[[Check], None]


PARTS = {
    "doctor": Part("The doctor", correctness.doctor),
    "algorithms": Part("Every algorithm", correctness.algorithms),
    "tracing": Part("The lines of a site plan", tracing.tracing),
    "experiment": Part("The paper's experiment", speed.experiment),
    "annealer": Part("The annealer", speed.annealer),
    "sizes": Part("Large inputs, beside the host", speed.sizes),
    "generation": Part("A generation, beside EvoX", generation.beside_evox),
}
# The parts of a stage run side by side, so only those that time nothing share one. A stage gets so
# many seconds, and those that earlier stages have left over.
STAGES = {
    ("doctor", "algorithms", "tracing"): 170,
    ("experiment",): 30,
    ("annealer",): 60,
    ("sizes",): 100,
    ("generation",): 110,
}


def _carry_out(check: Check) -> None:
    """A part's process. It leads a group, so that its own processes can be ended with it."""
    os.setpgrp()
    with check.noting_errors("The part"):
        PARTS[check.part].carry_out(check)


def run_stage(checks: list[Check]) -> None:
    """Run these parts side by side, and end those that outlast their deadline."""
    spawn, began = multiprocessing.get_context("spawn"), time.monotonic()
    processes = [spawn.Process(target=_carry_out, args=(check,)) for check in checks]
    for process in processes:
        process.start()
    try:
        for check, process in zip(checks, processes, strict=True):
            process.join(max(check.deadline - time.monotonic(), 0))
    finally:
        for check, process in zip(checks, processes, strict=True):
            if process.is_alive():
                stopped = f"stopped after {time.monotonic() - began:.0f} s; see --time-factor"
                check.report("The part", stopped, verdict=Verdict.UNFINISHED)
            elif process.exitcode:
                ending = f"ended with status {process.exitcode}"
                check.report("The part", ending, verdict=Verdict.UNFINISHED)
            process.kill()
            assert process.pid
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("runs/check-gpu"), metavar="DIR")
    parser.add_argument("--rehearse", action="store_true", help="at a small size, on the CPU")
    parser.add_argument("--commit", help="for the page, in a copy that git does not know")
    slower = "multiplies the time limits, for a machine slower than an H100 with 16 cores"
    parser.add_argument("--time-factor", type=float, default=1, metavar="X", help=slower)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}. Choose from: {', '.join(PARTS)}.")
    if not 0 < options.time_factor < float("inf"):
        parser.error("give a --time-factor above 0.")
    options.parts = options.parts or list(PARTS)
    return options


def _prepare_environment(rehearses: bool) -> None:
    """All processes take this checkout's package, installed or not, and share one GPU."""
    sys.path.insert(0, str(ROOT))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    os.environ["CUDA_VISIBLE_DEVICES"] = os.getenv("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
    if rehearses:
        os.environ["JAX_PLATFORMS"] = "cpu"


def _commit() -> str:
    with suppress(OSError, subprocess.CalledProcessError):
        command = ["git", "-C", str(ROOT), "describe", "--always", "--dirty"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    return "unknown"


def _refuse(message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return 2


def main() -> int:
    options, deadline = _options(), time.monotonic()
    findings, readme = Findings(options.out / "findings.jsonl"), options.out / "README.md"
    if readme.exists() and not findings.path.exists():
        return _refuse(f"{readme} is not from this check. Choose another --out.")
    _prepare_environment(options.rehearse)
    try:
        facts = in_new_process(machine.described) | {"Commit": options.commit or _commit()}
    except Exception as error:  # a broken installation raises anything
        return _refuse(f"jaxdpcc or JAX does not start ({error}). Run `make test-gpu` to install.")
    if facts["Device"] == "cpu" and not options.rehearse:
        return _refuse("JAX finds no GPU. Install the cuda extra, or pass --rehearse.")
    try:
        findings.begin(facts, options.parts)
    except OSError as error:
        return _refuse(f"Cannot write to {options.out} ({error.strerror}). Choose another --out.")
    except (ValueError, TypeError, KeyError):
        return _refuse(f"{findings.path} is not from this check. Choose another --out.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    titles = {name: part.title for name, part in PARTS.items()}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work:
        for stage, seconds in STAGES.items():
            if names := [name for name in stage if name in options.parts]:
                deadline += seconds * options.time_factor
                given = findings, Path(work), options.rehearse, deadline
                try:
                    run_stage([Check(name, *given) for name in names])
                finally:
                    readme.write_text(page.written(*findings.read(), titles), encoding="utf-8")
    rows = [row for row in findings.read()[1] if row.part in options.parts]
    print(f"\n{page.conclusion(rows)}\nThe page is {readme}.")
    return int(any(row.verdict.fails for row in rows))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Stopped. The page has the findings so far.")

"""Carrying runs to their end, with their checkpoints, signals and callbacks."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdpcc.cluster import watchdog
from jaxdpcc.evaluation.simulator import Interrupted
from jaxdpcc.runs.result import Result
from jaxdpcc.runs.run import Run
from jaxdpcc.runs.stopping import Signals

# Keeping a state ready on rank 0 may take this share of the time.
_SNAPSHOT_SHARE = 0.02
Callback = Callable[[Result], bool | None]


def drive(
    runs: list[Run],
    signals: Signals | None = None,
    callback: Callback | None = None,
    keeps_end: bool = False,
) -> int:
    """Carry seeds of one method, all equally far, to their end. Returns 0, or the number of the
    signal at which they were saved unfinished. `callback` follows the first of them. With
    `keeps_end`, a finished search is saved too, so that it can go on to a larger budget."""
    is_alone = runs[0].job.comm.size == 1
    try:
        for run in runs if signals and is_alone else ():
            run.evaluator.simulator.is_to_stop = lambda: signals and signals.number
        try:
            stop = _to_end(runs, signals, callback)
        except Interrupted:
            stop = signals.number if signals else 0
            runs[0].save(must=True)
        for run in runs:
            if keeps_end and not stop:
                run.evaluator.simulator.finish()
                run.save()
            run.end()
        return stop
    except BaseException:
        if runs[0].optimizer.problem.external and is_alone:
            runs[0].save()
        raise
    finally:
        for run in runs:
            run.saver.close()


def _to_end(runs: list[Run], signals: Signals | None, callback: Callback | None) -> int:
    job, next_save = runs[0].job, -np.inf
    next_snapshot = -np.inf if signals and job.comm.size > 1 else np.inf
    signals, watched = signals or Signals(), any(job.comm.share(bool(callback)))
    for run in runs:
        if not run.record.history:
            run.log()
    while runs := [run for run in runs if not run.done]:
        lead, now = runs[0], time.monotonic()
        with watchdog.calling():
            asked = job.comm.share((signals.number, now >= next_save, now >= next_snapshot))
        stop, (_, save, snapshot) = max(number for number, _, _ in asked), asked[0]
        if stop or save:
            signals.on_arrival(None)
            next_save = now + job.setup.run.checkpoint_seconds
            for run in runs:
                run.save(must=bool(stop) or not run.saver.has_worked)
        elif snapshot:
            # A launcher may kill its ranks a moment after the signal, with no time to end a scan.
            signals.on_arrival(lead.snapshot())
            next_snapshot = now + (time.monotonic() - now) / _SNAPSHOT_SHARE
        if stop:
            return stop
        with watchdog.calling():
            lead.proceed(*runs[1:], most=1 if watched else None)
        lead.show_progress()
        result = lead.result() if watched else None
        enough = result and any(job.comm.share(_is_true(callback and callback(result))))
        if enough and not lead.done:
            lead.stopped_by = "callback"
    signals.on_arrival(None)
    return 0


def _is_true(value: Any) -> bool:
    """A count, such as the one that `write` returns, asks for nothing."""
    return value is True or (getattr(value, "dtype", None) == np.bool_ and bool(value))

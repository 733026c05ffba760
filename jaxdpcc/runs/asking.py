"""`AskTell`: the run of `minimize`, with its caller in the place of the external function.

The run has a thread of its own, which waits in that function while the caller works. Only one of
the two threads ever runs. A saved search is the checkpoint of its last whole generation, and the
memo of all told points. So a loaded one repeats the steps since then, and asks for nothing twice.
"""

import json
import os
import time
import weakref
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self, Unpack

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxdpcc.algorithms.registry import DEFAULT_ALGORITHM
from jaxdpcc.config.keywords import DEFAULT_EVALUATIONS, SettingKeywords, settings_for
from jaxdpcc.config.sections import DEFAULT_SEED, RunConfig
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.state import State
from jaxdpcc.core.validation import validated
from jaxdpcc.problems.external import ExternalProblem, ListReader
from jaxdpcc.problems.memo import digests
from jaxdpcc.problems.problem import Choice, Problem, unwrapped
from jaxdpcc.results.checkpoint import Checkpoint, RunRecord
from jaxdpcc.results.result import Result
from jaxdpcc.runs.loop import drive
from jaxdpcc.runs.run import Job, Run
from jaxdpcc.runs.starting import begin_call

_ANEW = "with a new AskTell"


class _Search:
    """The thread's side. It puts a question, or None at the end, or what it raised."""

    def __init__(self, record: RunRecord) -> None:
        self.record = record
        self.run: Run | None = None
        self.told: dict[bytes, np.ndarray] = {}
        self.questions: SimpleQueue[Any] = SimpleQueue()
        self.go_on: SimpleQueue[bool] = SimpleQueue()

    def function(self, x: np.ndarray) -> dict[str, np.ndarray]:
        names = digests(x)
        while untold := [k for k, name in enumerate(names) if name not in self.told]:
            self.questions.put(x[untold])
            if not self.go_on.get():
                raise GeneratorExit  # the caller has let go of the search
        values = np.array([self.told.pop(name) for name in names])
        return {"objectives": values[:, :-1], "violation": values[:, -1]}

    def work(self, job: Job, saved: State | None, x64: bool) -> None:
        try:
            with jax.enable_x64(x64):
                self.run = begin_call(job, self.record, saved)
                drive([self.run])
            self.questions.put(None)
        except BaseException as error:
            self.questions.put(error)


class AskTell:
    """A search that hands out solutions, and takes in their scores whenever they are ready.

    It finds the front that `minimize` finds for the same external function and seed.

    Args:
        lower: each variable's least value, as a vector.
        upper: each variable's greatest value. One of the two bounds may be a single number.
        n_objectives: how many objectives a solution has.
        algorithm: as for `minimize`.
        evaluations: the most solutions that are asked for.
        seed: the same seed and the same scores give the same result.
        integer: the variables that are whole, as for `Problem`.
        maximize: the objectives to maximise, as for `Problem`.
        reference_point: the corner against which hypervolume is taken.
        **settings: the keys of a config's `[algorithm]` section.

    Raises:
        InputError: if an argument is unusable.
    """

    _asked: np.ndarray | None  # the rows that await their scores

    def __init__(
        self,
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        n_objectives: int,
        algorithm: str = DEFAULT_ALGORITHM,
        *,
        evaluations: int = DEFAULT_EVALUATIONS,
        seed: int = DEFAULT_SEED,
        integer: Choice = False,
        maximize: Choice = False,
        reference_point: Sequence[float] | None = None,
        **settings: Unpack[SettingKeywords],
    ) -> None:
        if not isinstance(n_objectives, int | np.integer) or n_objectives < 1:
            raise InputError(f"n_objectives is {n_objectives!r}. Give 1 or more.")
        problem = {"lower": lower, "upper": upper, "n_objectives": n_objectives}
        problem |= {"integer": integer, "maximize": maximize}
        arguments = {
            "problem": problem | {"reference_point": reference_point},
            "run": {"algorithm": algorithm, "evaluations": evaluations, "seed": seed},
            "settings": settings,
            "x64": jax.enable_x64.value,
        }
        self._start(arguments, None, None)

    @property
    def done(self) -> bool:
        """Whether the search has ended, so that there is nothing more to ask for."""
        return self._question() is None

    def ask(self) -> np.ndarray:
        """The solutions to score next, as float64 rows. It gives the same ones until `tell`."""
        if (rows := self._question()) is None:
            raise InputError("The search is done. Call result().")
        self._asked = rows if self._asked is None else self._asked
        return self._asked.copy()

    def tell(self, objectives: Any, violation: Any = None) -> None:
        """Give the scores of the rows that `ask` returned, in their order.

        Args:
            objectives: a row for each solution. A NaN marks a trial that failed.
            violation: one or more numbers for each solution; positive ones are violations.

        Raises:
            InputError: if they do not fit those rows. The search is then as it was.
        """
        if (rows := self._asked) is None:
            raise InputError("There is nothing to tell. Call ask() first.")
        found, excess = (
            self._lists.read(rows, *part)
            for part in ((objectives, "objectives"), (violation, "violation"))
        )
        if found.shape[1] != (wanted := self._arguments["problem"]["n_objectives"]):
            raise InputError(
                f"These are {found.shape[1]} objectives for each solution, and n_objectives is "
                f"{wanted}. Tell an array of the shape {(len(rows), wanted)}."
            )
        self._question()
        values = np.column_stack([found, np.maximum(excess, 0).sum(axis=1)])
        self._search.told.update(zip(digests(rows), values, strict=True))
        self._asked, self._working = None, True
        self._search.go_on.put(True)
        self._question()

    def result(self) -> Result:
        """The front after the last whole generation. Before the first, it raises `InputError`."""
        self._question()
        if not (run := self._search.run):
            raise InputError("The first population is not scored yet. Go on asking and telling.")
        return run.result(final=run.done)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search to a file, with any rows that were asked for and not yet told."""
        self._question()
        run, record = self._search.run, self._search.record
        budget = {"run.evaluations": int(self._arguments["run"]["evaluations"])}
        record = replace(record, identity=budget | {"the kind of run": "AskTell"})
        Checkpoint(Path(path), _ANEW).save(
            replace(record, seconds=run.seconds) if run else record,
            jax.device_get(run.state) if run else None,
            arguments=np.frombuffer(self._text.encode(), np.uint8),
            asked=np.empty(0) if self._asked is None else self._asked,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The search that `save` wrote. If that was after an `ask`, `tell` may follow at once."""
        if not Path(path).is_file():
            raise InputError(f"There is no file {path}. Give one that AskTell.save wrote.")
        record, state = Checkpoint(Path(path), _ANEW).load()
        with np.load(path) as archive:
            if "arguments" not in archive:
                raise InputError(f"{path} is not from AskTell.save. Resume it as it was started.")
            arguments, asked = json.loads(archive["arguments"].tobytes()), archive["asked"]
        search = cls.__new__(cls)
        search._start(arguments, replace(record, identity={}), state)  # noqa: SLF001
        search._asked = asked if len(asked) else None  # noqa: SLF001
        return search

    def __reduce__(self) -> Any:
        raise InputError("An AskTell cannot be pickled or copied. Use save() and AskTell.load().")

    def _start(self, arguments: Any, record: RunRecord | None, saved: State | None) -> None:
        search = self._search = _Search(record or RunRecord())
        with jax.enable_x64(arguments["x64"]):
            problem = unwrapped(Problem(search.function, **arguments["problem"], external=True))
        assert isinstance(problem, ExternalProblem)
        if problem.tree:
            raise InputError("AskTell hands out rows. Give the bounds as vectors.")
        problem.calls.begun = True  # it gets arrays, so there are no lists to find out about
        search.record.reference_point = search.record.reference_point or problem.reference_point
        config = validated(RunConfig, arguments["run"])
        job = Job(
            problem, config, settings_for(problem, arguments["settings"]), {}, time.monotonic()
        )
        self._arguments, self._lists = arguments, ListReader()
        self._text = json.dumps(arguments, default=lambda value: np.asarray(value).tolist())
        self._asked = None
        self._latest: Any = None
        self._working = True
        Thread(target=search.work, args=(job, saved, arguments["x64"]), daemon=True).start()
        weakref.finalize(self, search.go_on.put, False).atexit = False
        self._question()

    def _question(self) -> np.ndarray | None:
        """Waits for the thread, which may still be at work after a KeyboardInterrupt."""
        if self._working:
            self._latest, self._working = self._search.questions.get(), False
        if isinstance(self._latest, BaseException):
            raise self._latest
        return self._latest

"""`AskTell`: the run of `minimize`, whose caller answers the questions of the host's loop.

A saved search is the checkpoint of its last whole generation, with the memo of all told points. So
a loaded one repeats the steps since then, and asks for nothing twice.
"""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, Unpack

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxdpcc.algorithms.registry import ALGORITHMS, DEFAULT_ALGORITHM
from jaxdpcc.core import digests
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.parts import is_own
from jaxdpcc.core.state import State
from jaxdpcc.core.validation import validated
from jaxdpcc.evaluation.questions import Asking
from jaxdpcc.problems.external import ExternalProblem, ListReader
from jaxdpcc.problems.problem import Choice, Problem, unwrapped
from jaxdpcc.runs import identity
from jaxdpcc.runs.checkpoint import Checkpoint
from jaxdpcc.runs.keywords import SettingKeywords
from jaxdpcc.runs.record import RunRecord
from jaxdpcc.runs.result import Result
from jaxdpcc.runs.run import Job, Run
from jaxdpcc.runs.settings import DEFAULT_SEED, PART_KEYS, RunConfig, Setup, resolve
from jaxdpcc.runs.starting import beginning, evaluator_for

_ANEW = "with a new AskTell"


class _Untold(BaseException):
    """The memo lacks these points. Once they are told, the same question is put again."""


def _only_the_caller_knows(points: np.ndarray) -> None:
    raise _Untold(points)


class AskTell:
    """A search that hands out solutions, and takes in their scores whenever they are ready.

    It finds the front that `minimize` finds for the same external function and seed.

    Args:
        lower: each variable's least value, as a vector.
        upper: each variable's greatest value. One of the two bounds may be a single number.
        n_objectives: how many objectives a solution has.
        algorithm: as for `minimize`.
        evaluations: the most solutions that are asked for, by default as for `minimize`.
        seed: the same seed and the same scores give the same result.
        integer: the variables that are whole, as for `Problem`.
        maximize: the objectives to maximise, as for `Problem`.
        reference_point: the corner against which hypervolume is taken.
        **settings: the keys of a config's `[algorithm]` section.

    Raises:
        InputError: if an argument is unusable.
    """

    _wanted: np.ndarray | None  # the rows that the search's question lacks
    _asked: np.ndarray | None  # those that the caller has been handed

    def __init__(
        self,
        lower: ArrayLike | Sequence[float],
        upper: ArrayLike | Sequence[float],
        n_objectives: int,
        algorithm: Any = DEFAULT_ALGORITHM,
        *,
        evaluations: int | None = None,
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
        self._start(arguments, RunRecord(), None).warn_of_unused()
        self._unscored()

    @property
    def done(self) -> bool:
        """Whether the search has ended, so that there is nothing more to ask for."""
        return self._unscored() is None

    def ask(self) -> np.ndarray:
        """Return the solutions to score next, as float64 rows. They stay the same until `tell`."""
        if (rows := self._unscored()) is None:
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
        assert self._record.memo
        self._record.memo.add(
            digests.of_rows(rows), np.column_stack([found, np.maximum(excess, 0).sum(axis=1)])
        )
        self._asked = self._wanted = None
        self._unscored()

    def result(self) -> Result:
        """Return the front of the last whole generation. Before the first, raise `InputError`."""
        self._unscored()
        if not self._run:
            raise InputError("The first population is not scored yet. Go on asking and telling.")
        return self._run.result(final=self._run.done)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the search to a file, with any rows that were asked for and not yet told."""
        self._unscored()
        record, run = replace(self._record, identity=self._job.identity), self._run
        Checkpoint(Path(path), _ANEW).save(
            replace(record, seconds=run.seconds) if run else record,
            jax.device_get(run.state) if run else None,
            arguments=np.frombuffer(self._text.encode(), np.uint8),
            asked=np.empty(0) if self._asked is None else self._asked,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str], **parts: Any) -> Self:
        """Return the search that `save` wrote. If that was after an `ask`, `tell` may follow.

        Args:
            path: the file.
            **parts: your own `algorithm`, `grouping` and `variation`, if the search has any. A file
                holds no code.
        """
        if not Path(path).is_file():
            raise InputError(f"There is no file {path}. Give one that AskTell.save wrote.")
        record, state = (file := Checkpoint(Path(path), _ANEW)).load()
        with np.load(path) as archive:
            if "arguments" not in archive:
                raise InputError(f"{path} is not from AskTell.save. Resume it as it was started.")
            arguments, asked = json.loads(archive["arguments"].tobytes()), archive["asked"]
        if set(parts) != (own := {key[5:] for key in record.identity if key.startswith("your ")}):
            call = "".join(f", {key}=..." for key in sorted(own))
            raise InputError(
                f"Load {path} with the parts that it began with: AskTell.load(path{call})."
            )
        for key, part in parts.items():
            arguments["run" if key == "algorithm" else "settings"][key] = part
        search = cls.__new__(cls)
        digests_now = cls._start(search, arguments, record, state).part_digests
        file.check_same({key: record.identity[key] for key in digests_now}, digests_now, record)
        search._asked = asked if len(asked) else None  # noqa: SLF001
        return search

    def __reduce__(self) -> Any:
        raise InputError("An AskTell cannot be pickled or copied. Use save() and AskTell.load().")

    def _start(self, arguments: Any, record: RunRecord, saved: State | None) -> Setup:
        with jax.enable_x64(arguments["x64"]):
            problem = unwrapped(
                Problem(_only_the_caller_knows, **arguments["problem"], external=True)
            )  # type: ignore[arg-type]
            assert isinstance(problem, ExternalProblem)
            if problem.tree:
                raise InputError("AskTell hands out rows. Give the bounds as vectors.")
            problem.calls.begun = True  # it gets arrays, so there are no lists to find out about
            run = validated(RunConfig, arguments["run"])
            setup = resolve(problem, run, arguments["settings"], stored=record.identity)
            own = identity.of_setup(setup) | {"the kind of run": "AskTell"}
        self._job = Job(
            setup,
            own | {k: v for k, v in record.identity.items() if k in setup.part_digests},
            time.monotonic(),
        )
        record.reference_point = record.reference_point or problem.reference_point
        self._arguments, self._record, self._saved = arguments, record, saved
        self._evaluator, self._lists = evaluator_for(self._job, record), ListReader()
        self._text = _as_json(arguments)
        self._run: Run | None = None
        self._search: Asking[None] | None = None
        self._question: Any = None
        self._wanted = self._asked = None
        return setup

    def _searching(self) -> Asking[None]:
        if not self._run:
            self._run = yield from beginning(self._job, self._record, self._saved, self._evaluator)
        if not self._record.history:
            self._run.log()
        while not self._run.done:
            yield from self._run.proceeding()

    def _unscored(self) -> np.ndarray | None:
        """Search on until scores are lacking, and return their rows, or None at the end."""
        try:
            with jax.enable_x64(self._arguments["x64"]):
                while self._wanted is None:
                    if not self._search:
                        self._search = self._searching()
                        self._question = next(self._search)
                    self._question = self._search.send(self._evaluator.answer(self._question))
        except _Untold as lack:
            self._wanted = lack.args[0]
        except StopIteration:
            self._search = None
        except BaseException:  # such as Ctrl-C, after which the generation is taken up again
            self._search = None
            raise
        return self._wanted


def _as_json(arguments: dict[str, Any]) -> str:
    """Leave out the user's own parts."""
    run = {k: v for k, v in arguments["run"].items() if k != "algorithm" or str(v) in ALGORITHMS}
    settings = {
        k: v for k, v in arguments["settings"].items() if k not in PART_KEYS or not is_own(v)
    }
    plain = arguments | {"run": run, "settings": settings}
    return json.dumps(plain, default=lambda value: np.asarray(value).tolist())

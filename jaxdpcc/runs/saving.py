"""Keeping a run on disk: a checkpoint now and then, and a journal of the trials between those."""

from collections.abc import Callable
from dataclasses import replace

from jaxdpcc.cluster.communicator import Communicator
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.messages import RunWarning, warn
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.evaluator import Evaluator
from jaxdpcc.evaluation.trials import Trials
from jaxdpcc.runs import sameness
from jaxdpcc.runs.checkpoint import Checkpoint
from jaxdpcc.runs.journal import Journal
from jaxdpcc.runs.record import RunRecord


class Saver:
    """All ranks call its methods together, but for `write`. Without a file it does nothing."""

    def __init__(self, file: Checkpoint | None, record: RunRecord, evaluator: Evaluator) -> None:
        self._file, self._record, self._problem = file, record, evaluator.problem
        self._comm: Communicator = evaluator.comm
        self._simulator = evaluator.simulator
        self._journal = Journal(file.path, self._comm.rank) if file else None
        self.has_worked = self._awaits_first = False

    def begin(self, has_state: bool) -> None:
        """Take up the trials of an earlier start. Before an external function is called, there is
        a checkpoint, which says whose trials the journal has."""
        file, journal, record, comm = self._file, self._journal, self._record, self._comm
        if not (file and journal):
            return
        state = {path: "" for path, digest in record.code.items() if not digest}
        record.code = sameness.fingerprint(self._problem) | state
        if not (self._problem.external and record.memo):
            return
        if comm.from_first(file.path.exists):
            for part in comm.share(list(journal.read())):
                for trials in part:
                    record.memo.hold(trials)
        else:
            journal.clear()
        self._simulator.on_paid = self._paid
        if not has_state:
            self.save_beginning(must=True)
            self._awaits_first = comm.rank == 0

    def save_beginning(self, must: bool = False) -> None:
        self.save(lambda: None if self._comm.rank else self.write(self._record, None), must)

    def save(self, write: Callable[[], None], must: bool) -> None:
        if not self._journal:
            return
        self._awaits_first = False
        with self._simulator.lock:
            self._journal.close()
            self._comm.share(None)
            if self._comm.share(self._tried(write, must))[0]:
                self.has_worked = True
                self._journal.clear()
                self._comm.share(None)

    def write(self, record: RunRecord, state: State | None) -> None:
        assert self._file
        self._file.save(replace(record, code=self.fingerprint()), state)

    def fingerprint(self) -> dict[str, str]:
        """Only a function outside JAX can change its own state while it is searched."""
        if self._problem.external:
            self._record.code = sameness.fingerprint(self._problem, self._record.code)
        return self._record.code

    def close(self) -> None:
        self._simulator.close()
        if self._journal:
            self._journal.close()

    def _paid(self, trials: Trials) -> None:
        assert self._journal
        self._journal.append(trials)
        if self._awaits_first and self._record.memo:
            # One trial shows what the function changes as it works, and is a witness of its values.
            self._awaits_first, memo = False, self._record.memo.copy()
            memo.note_witnesses(trials)
            self._tried(lambda: self.write(replace(self._record, memo=memo), None), False)

    def _tried(self, write: Callable[[], None], must: bool) -> bool:
        try:
            write()
        except InputError as error:
            if must:
                raise
            cause = str(error).partition(" Free")[0]
            warn(RunWarning, f"{cause} The run goes on without this checkpoint.")
            return False
        return True

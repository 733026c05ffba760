"""checkpoint.npz: plain arrays and one JSON record, the same whatever the number of ranks."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.evaluation.budget import Budget
from jaxdpcc.evaluation.memo import Memo
from jaxdpcc.evaluation.trials import Trials, decoded
from jaxdpcc.files import storage
from jaxdpcc.grouping.strategies import Grouping
from jaxdpcc.runs import migration
from jaxdpcc.runs.journal import Journal
from jaxdpcc.runs.record import CHECKPOINT_VERSION, RunRecord

NAME = "checkpoint.npz"


class OtherCode(InputError):
    """Stored work was made by another function, other data or another release."""


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    anew: str  # how the user discards the run, for messages

    def save(self, record: RunRecord, state: State | None, **more: Any) -> None:
        """There is no state before the first population. Only an `AskTell` has `more` arrays."""
        facts = vars(record) | {"budget": vars(record.budget), "memory": state and [*state.memory]}
        facts["format_version"] = facts.pop("version")
        if record.grouping:
            facts["grouping"] = vars(record.grouping) | {"labels": record.grouping.labels.tolist()}
        if record.memo:
            facts["memo"] = record.memo.uncharged
            more["memo"], more["witnesses"] = record.memo.as_table(), record.memo.witnesses
            for name, parts in ("ahead", record.memo.ahead.values()), ("trials", record.memo.kept):
                if parts is not None:
                    more[name] = np.frombuffer(b"".join(map(Trials.encoded, parts)), np.uint8)
        if state:
            more |= {"generation": state.generation, **state.population._asdict()}
            more |= {f"memory.{name}": array for name, array in state.memory.items()}
        with storage.replacing(self.path) as file:
            np.savez(file, record=np.frombuffer(json.dumps(facts).encode(), np.uint8), **more)

    def load(self) -> tuple[RunRecord, State | None]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                if archive.zip.testzip():
                    raise ValueError("a checksum does not match")
                facts, state = json.loads(archive["record"].tobytes()), None
                facts["version"] = facts.pop("format_version")
                migration.check_version(facts["version"], self.path, CHECKPOINT_VERSION)
                facts = migration.upgraded_record(facts)
                if (names := facts.pop("memory")) is not None:
                    population = Population(*(archive[name] for name in Population._fields))
                    memory = {name: archive[f"memory.{name}"] for name in names}
                    state = State(archive["generation"], population, memory)
                if facts.get("memo") is not None:
                    facts["memo"] = _memo_in(archive, facts["memo"])
            if groups := facts["grouping"]:
                groups |= {
                    "labels": np.array(groups["labels"]),
                    "classes": tuple(groups["classes"]),
                }
                facts["grouping"] = Grouping(**groups)
            facts["reference_point"] = facts["reference_point"] and tuple(facts["reference_point"])
            facts["budget"] = Budget(**facts["budget"])
            return RunRecord(**facts), state
        except InputError:
            raise
        except Exception as error:  # damage surfaces as any of a dozen kinds
            raise InputError(
                f"The checkpoint {self.path} is damaged ({type(error).__name__}). Restore it from "
                f"a copy, or start anew {self.anew}."
            ) from None

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
        Journal(self.path, 0).clear()

    def set_aside(self) -> None:
        """Keep the file under another name, where no run resumes from it."""
        with suppress(FileNotFoundError):
            self.path.replace(self.path.with_name(f"{self.path.name}.wrong"))

    def check_same(self, then: dict[str, Any], now: dict[str, Any], stored: RunRecord) -> None:
        """Refuse unless the identity of the saved run is that of this one."""
        # A grouping function that takes notes as it works has changed by the time that it returns.
        if stored.grouping and stored.grouping.code == now.get("your grouping"):
            now["your grouping"] = then.get("your grouping")
        changes = [
            f"{key} (from {then.get(key, 'unset')} to {now.get(key, 'unset')})"
            if "." in key
            else key
            for key in then | now
            if then.get(key) != now.get(key)
        ]
        if changes:
            raise self.refusal(f"of a change to {', '.join(changes)}")

    def refusal(self, cause: str, kind: type[InputError] = InputError) -> InputError:
        run = self.path.parent if self.path.name == NAME else self.path
        return kind(
            f"Cannot resume {run}, because {cause}. Undo the change, or start anew {self.anew}."
        )


def _memo_in(archive: Any, uncharged: int) -> Memo:
    memo = Memo(archive["memo"], uncharged)
    if "ahead" in archive:
        memo.witnesses = archive["witnesses"].tolist()
        for trials in decoded(archive["ahead"].tobytes()):
            memo.hold(trials)
    if "trials" in archive:
        memo.kept = list(decoded(archive["trials"].tobytes()))
    return memo

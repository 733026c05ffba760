"""checkpoint.npz: plain arrays and one JSON record, the same whatever the number of ranks."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxdpcc.config.reading import check_version
from jaxdpcc.core.errors import InputError
from jaxdpcc.core.population import Population
from jaxdpcc.core.state import State
from jaxdpcc.files import storage
from jaxdpcc.grouping.strategies import Grouping

NAME = "checkpoint.npz"
# Version 2 added the memory that is common to all islands, `checked` and `earlier`.
# Version 3 holds other walkers on a terrain; see migration.py.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class RunRecord:
    """All that a checkpoint holds beside the state."""

    identity: dict[str, Any]
    grouping: Grouping | None
    history: list[dict[str, float]]
    seconds: float
    reference_point: tuple[float, ...] | None
    checked: list[list[float]] | None = None  # the front at the last check for stagnation
    earlier: tuple[int, int] = (0, 0)  # evaluations of the run that it extends: all, and gradients


def save(path: Path, record: RunRecord, state: State) -> None:
    facts = vars(record) | {"format_version": FORMAT_VERSION, "memory": list(state.memory)}
    if record.grouping:
        facts["grouping"] = vars(record.grouping) | {"labels": record.grouping.labels.tolist()}
    arrays: dict[str, Any] = {"generation": state.generation, **state.population._asdict()}
    arrays |= {f"memory.{name}": array for name, array in state.memory.items()}
    with storage.replacing(path) as file:
        np.savez(file, record=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)


def load(path: Path, anew: str) -> tuple[RunRecord, State]:
    """`anew` tells the user how to discard the run, for the message if it is damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if archive.zip.testzip():
                raise ValueError("a checksum does not match")
            facts = json.loads(archive["record"].tobytes())
            check_version(facts.pop("format_version"), path, FORMAT_VERSION)
            population = Population(*(archive[name] for name in Population._fields))
            memory = {name: archive[f"memory.{name}"] for name in facts.pop("memory")}
            state = State(archive["generation"], population, memory)
        if groups := facts["grouping"]:
            groups |= {"labels": np.array(groups["labels"]), "classes": tuple(groups["classes"])}
            facts["grouping"] = Grouping(**groups)
        facts["reference_point"] = facts["reference_point"] and tuple(facts["reference_point"])
        return RunRecord(**facts), state
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen kinds
        raise InputError(
            f"The checkpoint {path} is damaged ({type(error).__name__}). Restore it from a copy, "
            f"or start anew {anew}."
        ) from None

"""What the parts find, kept as a line of JSON each, from the moment that it is known."""

import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]


def one_line(error: Exception) -> str:
    """The first line of an exception's message, after its kind unless that says nothing."""
    first_line = str(error).strip().partition("\n")[0]
    return first_line if type(error) is RuntimeError else f"{type(error).__name__}: {first_line}"


class Verdict(StrEnum):
    RIGHT = "right"
    WRONG = "wrong"
    UNFINISHED = "unfinished"
    MET = "met"  # of a target for speed
    MISSED = "missed"
    NONE = ""

    @property
    def fails(self) -> bool:
        return self in (Verdict.WRONG, Verdict.UNFINISHED)


@dataclass(frozen=True)
class Finding:
    part: str
    subject: str
    found: str
    wanted: str
    verdict: Verdict
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """A file whose first line describes the machine. Many processes may add to it at once."""

    path: Path

    def begin(self, machine: dict[str, str], parts: list[str]) -> None:
        """Forget what these parts found before. The other parts' findings stay if they are of the
        same machine and commit."""
        then, rows = self.read() if self.path.exists() else ({}, [])
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_text(f"{json.dumps(machine)}\n", encoding="utf-8")
        for row in rows:
            if then == machine and row.part not in parts:
                self.add(row)

    def add(self, finding: Finding) -> None:
        with self.path.open("ab", buffering=0) as file:
            file.write(f"{json.dumps(asdict(finding))}\n".encode())

    def read(self) -> tuple[dict[str, str], list[Finding]]:
        machine, *rows = map(json.loads, self.path.read_text(encoding="utf-8").splitlines())
        return machine, [Finding(**row | {"verdict": Verdict(row["verdict"])}) for row in rows]


@dataclass(frozen=True)
class Check:
    """What a part is given."""

    part: str
    findings: Findings
    work: Path  # a temporary folder
    rehearses: bool
    deadline: float  # on the monotonic clock

    def folder(self, *names: str) -> Path:
        """A folder of this part's own."""
        path = self.work.joinpath(self.part, *names)
        path.mkdir(parents=True, exist_ok=True)
        return path

    def report(
        self,
        subject: str,
        found: str,
        wanted: str = "",
        verdict: Verdict = Verdict.NONE,
        **data: Any,
    ) -> None:
        self.findings.add(Finding(self.part, subject, found, wanted, verdict, data))
        print(f"{verdict:10} {subject}: {found}", flush=True)

    def require(self, subject: str, found: str, wanted: str, holds: bool, **data: Any) -> None:
        """Report something that must be so."""
        self.report(subject, found, wanted, Verdict.RIGHT if holds else Verdict.WRONG, **data)

    def target(self, subject: str, found: str, wanted: str, is_met: bool, **data: Any) -> None:
        """Report a speed beside its target, by which a rehearsal is not judged."""
        verdict = Verdict.MET if is_met else Verdict.MISSED
        self.report(subject, found, wanted, Verdict.NONE if self.rehearses else verdict, **data)

    @contextmanager
    def noting_errors(self, subject: str) -> Iterator[None]:
        """An exception within is a finding, and what follows goes on."""
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            self.report(subject, one_line(error), verdict=Verdict.WRONG)

"""The findings as a page in Markdown."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from gpu_checks.findings import Finding, Verdict


def written(machine: dict[str, str], rows: list[Finding], titles: dict[str, str]) -> str:
    """The page, with a section for each part in `titles`."""
    if machine["Device"] == "cpu":
        lines = ["# A rehearsal of the GPU check", "**No GPU was used.** All sizes are small."]
    else:
        lines = [f"# jaxdpcc on the {_as_text(machine['Device'])}"]
    made = "`scripts/check_gpu.py` made this page, and `findings.jsonl` has its data."
    lines += [f"{conclusion(rows)} {made}", _table(("", "This run"), machine.items())]
    for part, title in titles.items():
        own = [(r.subject, r.found, r.wanted, r.verdict) for r in rows if r.part == part]
        heads = "Check", "Found", "Wanted", "Verdict"
        lines += [f"## {title}", _table(heads, own) if own else "This part was not run."]
    return "\n\n".join(lines) + "\n"


def conclusion(rows: list[Finding]) -> str:
    number = Counter(row.verdict for row in rows)
    right, wrong, unfinished = (number[Verdict(word)] for word in ("right", "wrong", "unfinished"))
    text = f"Checks that came out right: {right}. Wrong: {wrong}. Unfinished: {unfinished}."
    if targets := number[Verdict.MET] + number[Verdict.MISSED]:
        text += f" Targets for speed that were met: {number[Verdict.MET]} of {targets}."
    return text


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [heads, ["---"] * len(heads), *(list(map(_as_text, row)) for row in rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def _as_text(cell: str) -> str:
    """An error's message may hold anything."""
    return re.sub(r"[\\|*`\[\]]", r"\\\g<0>", " ".join(cell.split())).replace("<", "&lt;")

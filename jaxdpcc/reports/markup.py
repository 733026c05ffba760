"""Tables in Markdown and LaTeX, in which a user's text stays text."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


class Cell(NamedTuple):
    text: str
    best: bool = False
    mark: str = ""


class TextTable(NamedTuple):
    caption: str
    rows: list[list[Cell]]  # the header first


def markdown_text(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|#$~!])", r"\\\1", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(c, "\\" + c if c in "&%$#_{}" else c) for c in " ".join(text.split()))


def markdown(table: TextTable) -> str:
    def render(cell: Cell) -> str:
        text = markdown_text(cell.text)
        return f"{f'**{text}**' if cell.best else text} {cell.mark}".strip()

    header, *body = ([render(cell) for cell in row] for row in table.rows)
    lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))
    return f"{markdown_text(table.caption)}\n\n" + "\n".join(lines) + "\n"


def plain_markdown(caption: str, rows: Iterable[Iterable[str]]) -> str:
    """A table of bare text, the header first."""
    return markdown(TextTable(caption, [list(map(Cell, row)) for row in rows]))


def latex(table: TextTable) -> str:
    def render(cell: Cell) -> str:
        text = latex_text(cell.text)
        return (rf"\textbf{{{text}}}" if cell.best else text) + (
            " ${}$".format(cell.mark.replace(" ", r"\;")) if cell.mark else ""
        )

    header, *body = (" & ".join(map(render, row)) + r" \\" for row in table.rows)
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex_text(table.caption)}}}"]
    lines += [
        rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
    ]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])

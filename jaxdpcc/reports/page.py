"""report.html: one file with its data, style and script, which works offline."""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from jaxdpcc.reports.measures import headline


class Report(NamedTuple):
    title: str
    subtitle: str
    objectives: Sequence[str]
    front: Mapping[str, np.ndarray]  # the columns of front.csv
    history: list[dict[str, float]]
    verdict: str = ""
    first: int = 0  # the row that is picked at the start
    highlights: Mapping[str, int] = {}
    figures: list[dict[str, str]] | None = None  # for each row; by default its objectives
    map: dict[str, Any] | None = None
    basis: dict[str, Any] | None = None  # the inputs, the assumptions and the warnings
    tables: list[dict[str, Any]] | None = None  # for each row, those of a site plan
    currency: str = ""


def html(report: Report) -> str:
    """All text reaches the page as JSON, and the script sets it as text."""
    front = {name: [float(str(value)) for value in column] for name, column in report.front.items()}
    history = [{k: v if np.isfinite(v) else None for k, v in row.items()} for row in report.history]
    indicator = headline(report.history[-1])
    data = json.dumps(
        report._asdict() | {"front": front, "history": history, "indicator": indicator},
        separators=(",", ":"),
    )
    style, script, map_script, template = (
        (files("jaxdpcc.reports") / name).read_text("utf-8")
        for name in ("page.css", "page.js", "page_map.js", "page.html")
    )
    script = f"{script}\n{map_script}\nstart();\n"
    page = template.replace("/* style */", style).replace("/* script */", script)
    return page.replace("/* data */", data.replace("<", "\\u003c"))

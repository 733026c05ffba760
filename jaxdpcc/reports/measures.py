"""The names of a front's indicators, and which of them tells of a run's progress."""

import math

INDICATOR_NAMES = {"hypervolume": "hypervolume", "igd": "IGD", "igd_plus": "IGD+", "best": "f1"}


def headline(row: dict[str, float]) -> str | None:
    """For a row of a history. With dozens of objectives there is no hypervolume."""
    known = (
        name for name in ("best", "hypervolume", "igd") if not math.isnan(row.get(name, math.nan))
    )
    return next(known, None)

"""A site plan's tables, for a spreadsheet and for the page."""

from typing import Any

from jaxdpcc.core.messages import money
from jaxdpcc.files.tables import format_table

_SHARES = ("covered", "lost", "covered_after")
# The page has only so many rows of a table, and its file has all.
_MOST_ROWS = 1000


def as_csv(rows: list[dict[str, Any]]) -> str:
    def cell(name: str, value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return (
            round(float(value), 6) + 0
            if name in _SHARES or name.endswith("km2")
            else float(f"{value:.13g}")
        )

    return format_table(rows[0], ([cell(*item) for item in row.items()] for row in rows))


def shown(rows: list[dict[str, Any]], currency: str) -> dict[str, Any]:
    """Return its header and its rows as text, and how many rows are left out."""

    def cell(name: str, value: Any) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if name in _SHARES:
            return f"{max(value, 0):.2%}"
        if name.startswith("price"):
            return money(float(f"{value:.13g}"), currency)
        return f"{value:,.2f}" if name.endswith("km2") else f"{value:.12g}"

    # Of a long list of points, those that are not served matter most.
    first = sorted(rows, key=lambda row: row.get("is_covered", False))[:_MOST_ROWS]
    cells = [[cell(*item) for item in row.items()] for row in first]
    return {"header": list(rows[0]), "rows": cells, "more": len(rows) - len(first)}

"""Tables with named columns, as people and spreadsheets save them."""

import csv
import difflib
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.core.messages import InputWarning, warn
from jaxdpcc.files.sheets import Sheet, read_sheets
from jaxdpcc.files.units import is_row_of_units, split_unit, unit_named

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


Records = list[tuple[int, dict[str, str]]]


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    units: Mapping[str, str] = {},
    lenient: Sequence[str] = (),
) -> tuple[Sheet, Records]:
    """Rows by column name. The header is the first row that has the required columns; case,
    spaces and brackets in it do not matter, and a title may stand above it. `units` are those of
    the columns that have one; a cell or a row below the header may repeat them. What looks
    like a misspelt optional column is refused, or for a `lenient` one ignored with a warning."""
    sheets = read_sheets(path)
    fitting = [s for s in sheets if any(set(required) <= set(header) for header in _headers(s))]
    if len(fitting) > 1:
        raise InputError(
            f"{path} has several such tables. Name one: {', '.join(s.path.name for s in fitting)}."
        )
    sheet = (fitting or sheets)[0]
    return sheet, table_of(sheet, required, optional, units, lenient)


def column_name(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower().replace("°", "deg")).strip("_")


def _headers(sheet: Sheet) -> list[list[str]]:
    return [[column_name(cell) for cell in row] for _, row in sheet.rows[:20]]


def table_of(
    sheet: Sheet,
    required: Sequence[str],
    optional: Sequence[str],
    units: Mapping[str, str],
    lenient: Sequence[str] = (),
) -> Records:
    path, headers = sheet.path, _headers(sheet)
    at = max(range(len(headers)), key=lambda k: len(set(required) & set(headers[k])))
    header, known = headers[at], [*required, *optional]
    if missing := [name for name in required if name not in header]:
        raise InputError(
            f"{path} has no column '{missing[0]}'. It needs a header row with "
            f"{', '.join(required)}; found: {', '.join(sheet.rows[at][1][:8])}."
        )
    for name in header:
        if name in known and header.count(name) > 1:
            raise InputError(f"{path} has two columns '{name}'. Remove or rename one.")
        # Other columns are the user's own, unless one looks like a misspelt optional column.
        absent = [column for column in optional if column not in header]
        if name not in known and (near := difflib.get_close_matches(name, absent, 1, 0.75)):
            message = f"{path} has a column '{name}'. {suggestion(name, near)}"
            if near[0] not in lenient:
                raise InputError(f"{message} Rename it.")
            warn(InputWarning, f"{message} It is ignored until you rename it.")
    records = []
    for line, row in sheet.rows[at + 1 :]:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} fields and the header has {len(header)}. "
                "Use decimal points, and quote any text that holds the separator."
            )
        if row != sheet.rows[at][1]:
            records.append((line, dict.fromkeys(known, "") | dict(zip(header, row, strict=False))))
    records = _without_units(path, records, units)
    if not records:
        raise InputError(f"{path} has a header but no rows. Add them below it.")
    return records


def _without_units(path: Path, records: Records, units: Mapping[str, str]) -> Records:
    def check(line: int, column: str, unit: str) -> None:
        if unit_named(unit) not in (None, units[column]):
            raise InputError(
                f"{path}, line {line}: {column} is given in {unit}, but that column is in "
                f"{units[column]}. Convert its values to {units[column]}."
            )

    if records and is_row_of_units([records[0][1][column] for column in units]):
        (line, named), *records = records
        for column in units:
            check(line, column, named[column])
    for line, record in records:
        for column in units:
            record[column], unit = split_unit(record[column])
            check(line, column, unit)
    return records


def as_text(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def from_text(text: str) -> str:
    """Undo `as_text`."""
    return (
        text[1:] if text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS) else text
    )


def format_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV in which numbers have just the digits that read back exactly."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(
            [
                as_text(cell) if isinstance(cell, str) else "" if cell is None else str(cell)
                for cell in row
            ]
        )
    return out.getvalue()

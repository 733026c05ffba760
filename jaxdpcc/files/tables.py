"""Tables with named columns, as people and spreadsheets save them."""

import csv
import difflib
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.core.messages import InputWarning, listed, warn
from jaxdpcc.files.columns import is_guess, understood
from jaxdpcc.files.sheets import Sheet, looks_numeric, read_sheets
from jaxdpcc.files.units import is_row_of_units, split_unit, unit_named

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


Records = list[tuple[int, dict[str, str]]]


class Columns(NamedTuple):
    """What looks like a misspelt `optional` column is refused. A `lenient` one is optional too, but
    its look-alikes are only named in the warning of unused columns."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    lenient: Sequence[str] = ()
    units: Mapping[str, str] = {}  # a cell or a row below the header may repeat them
    stand_ins: Mapping[str, str] = {}  # for a column, another that serves in its place
    any_spelling: bool = False  # or ours alone, but for case, spaces and brackets

    @property
    def known(self) -> list[str]:
        return [*self.required, *self.optional, *self.lenient, *self.stand_ins.values()]

    def header(self, cells: list[str]) -> list[str]:
        return understood(cells, self.known if self.any_spelling else ())

    def missing(self, cells: list[str]) -> list[str]:
        header = set(self.header(cells))
        return [name for name in self.required if not {name, self.stand_ins.get(name)} & header]


def read_table(path: Path, columns: Columns) -> tuple[Sheet, Records]:
    """Rows by column name. The header is the first row that has the required columns, and a
    title may stand above it. What is not used is named in a warning."""
    sheets = read_sheets(path)
    fitting = [s for s in sheets if not columns.missing(_header(s, columns)[1])]
    if len(fitting) > 1:
        raise InputError(
            f"{path} has several such tables. Name one: {', '.join(s.path.name for s in fitting)}."
        )
    sheet = (fitting or sheets)[0]
    records = table_of(sheet, columns)
    if others := [other.path.name.rpartition("#")[2] for other in sheets if other is not sheet]:
        warn(
            InputWarning,
            f"Only {sheet.path.name} is used, and not {listed(others)}. Name it so to say that "
            "you mean it.",
        )
    return sheet, records


def _header(sheet: Sheet, columns: Columns) -> tuple[int, list[str]]:
    """It may start with #, as a column of numbers does, or NumPy's header."""
    return min(sheet.rows[:20] + sheet.comments[:20], key=lambda row: len(columns.missing(row[1])))


def table_of(sheet: Sheet, columns: Columns) -> Records:
    path, known, (top, cells) = sheet.path, columns.known, _header(sheet, columns)
    header = columns.header(cells)
    if missing := columns.missing(cells):
        others = [columns.stand_ins[name] for name in columns.required if name in columns.stand_ins]
        raise InputError(
            f"{path} has no column '{missing[0]}'. It needs a header row with "
            f"{', '.join(columns.required)}{f' (or {listed(others)})' if others else ''}; found: "
            f"{', '.join(cells[:8])}."
        )
    absent = [column for column in columns.optional if column not in header]
    for name in header:
        if name in known and header.count(name) > 1:
            raise InputError(f"{path} has two columns '{name}'. Remove or rename one.")
        if name not in known and (near := difflib.get_close_matches(name, absent, 1, 0.75)):
            raise InputError(f"{path} has a column '{name}'. {suggestion(name, near)} Rename it.")
    rows = _body(sheet, top, cells, header[0] in columns.units)
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} fields and the header has {len(header)}. "
                "Use decimal points, and quote any text that holds the separator."
            )
    # A column that is not ours keeps its cells too, under its number.
    keys = [name if name in known else str(k) for k, name in enumerate(header)]
    records = [
        (line, dict.fromkeys(known, "") | dict(zip(keys, row, strict=False))) for line, row in rows
    ]
    if not (records := _without_units(path, records, columns.units)):
        raise InputError(f"{path} has a header but no rows. Add them below it.")
    _warn_of_columns(sheet, columns, cells, header, records)
    return records


def _body(
    sheet: Sheet, top: int, cells: list[str], starts_with_number: bool
) -> list[tuple[int, list[str]]]:
    """The rows below the header. A line that starts with # is one if it has the header's fields,
    and the # begins a name."""
    like_data = [
        (line, row)
        for line, row in sorted(sheet.comments + [row for row in sheet.rows if row[0] < top])
        if len(row) >= max(len(cells) - 1, 2) and any(map(looks_numeric, row[1:]))
    ]
    named = [
        (line, row)
        for line, row in like_data
        if line > top
        and not starts_with_number
        and len(row) == len(cells)
        and re.match(r"#\w", row[0])
    ]
    left_out = [row for row in like_data if row not in named]
    for rows, fate in (
        (named, "read as data, although it starts with #. A comment starts with # and a space"),
        (left_out, "left out as a comment or a title"),
    ):
        if rows:
            lines = listed([sheet.where(line) for line, _ in rows])
            warn(InputWarning, f"{sheet.path.name}, {lines}: {fate}.")
    return [(line, row) for line, row in sorted(sheet.rows + named) if line > top and row != cells]


def _warn_of_columns(
    sheet: Sheet, columns: Columns, cells: list[str], header: list[str], records: Records
) -> None:
    unused, absent = [], [name for name in columns.lenient if name not in header]
    for k, (cell, name) in enumerate(zip(cells, header, strict=True)):
        if is_guess(cell, name):
            warn(
                InputWarning,
                f"{sheet.path.name}: the column '{cell}' is read as {name}, the height above the "
                "ground. Rename it if it is something else.",
            )
        elif name not in columns.known and any(record.get(str(k)) for _, record in records):
            near = difflib.get_close_matches(name, absent, 1, 0.75)
            hint = f" (Did you mean '{near[0]}'?)" if near else ""
            unused.append((f"'{cell}'" if cell else f"number {k + 1}") + hint)
    if unused:
        names = columns.known if len(columns.known) < 20 else [*columns.known[:3], "..."]
        warn(
            InputWarning,
            f"{sheet.path.name}: the column{'s' if len(unused) > 1 else ''} {listed(unused, 40)} "
            f"{'are' if len(unused) > 1 else 'is'} not used. The known ones are "
            f"{', '.join(dict.fromkeys(names))}.",
        )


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

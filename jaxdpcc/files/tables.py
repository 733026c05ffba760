"""Tables with named columns, as people and spreadsheets save them."""

import csv
import difflib
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxdpcc.core.errors import InputError, suggestion
from jaxdpcc.core.messages import InputWarning, listed, warn
from jaxdpcc.files.columns import in_metres, understood
from jaxdpcc.files.lengths import is_unit
from jaxdpcc.files.numbers import looks_numeric
from jaxdpcc.files.sheets import Rows, Sheet, read_sheets
from jaxdpcc.files.text import MOST_BYTES

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


Records = list[tuple[int, dict[str, str]]]


class Columns(NamedTuple):
    """What looks like a misspelt `optional` column is refused. A `lenient` one is optional too, but
    its look-alikes are only named in the warning of unused columns."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    lenient: Sequence[str] = ()
    units: Mapping[str, str] = {}  # a title, a row below the header or a cell may name another
    stand_ins: Mapping[str, str] = {}  # for a column, another that serves in its place
    any_spelling: bool = False  # or ours alone, but for case, spaces and brackets
    takes_others: bool = False  # whether the caller looks at the other columns

    @property
    def known(self) -> list[str]:
        return [*self.required, *self.optional, *self.lenient, *self.stand_ins.values()]

    def header(self, cells: list[str]) -> list[str]:
        titles = [in_metres(cell)[0] for cell in cells] if self.units else cells
        return understood(titles, self.known if self.any_spelling else ())

    def missing(self, cells: list[str]) -> list[str]:
        header = set(self.header(cells))
        return [name for name in self.required if not {name, self.stand_ins.get(name)} & header]


def read_table(path: Path, columns: Columns) -> tuple[Sheet, Records]:
    """Rows by column name. The header is the first row that has the required columns, and a
    title may stand above it. What is not used is named in a warning."""

    def misfit(sheet: Sheet) -> int:
        return len(columns.missing(_header(sheet, columns)[1]))

    # A front of a million variables is a large file.
    sheets = read_sheets(path, misfit, max(MOST_BYTES, 4096 * len(columns.required)))
    fitting = [sheet for sheet in sheets if not misfit(sheet)]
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
    rows = sheet.rows[:20] + sheet.comments[:20]
    whole = next((row for row in rows if not columns.missing(row[1])), None)
    return whole or min(rows, key=lambda row: len(columns.missing(row[1])))


def table_of(sheet: Sheet, columns: Columns) -> Records:
    path, known, (top, cells) = sheet.path, set(columns.known), _header(sheet, columns)
    header = columns.header(cells)
    if missing := columns.missing(cells):
        others = [columns.stand_ins[name] for name in columns.required if name in columns.stand_ins]
        raise InputError(
            f"{path} has no column '{missing[0]}'. It needs a header row with "
            f"{listed(columns.required)}{f' (or {listed(others)})' if others else ''}; found: "
            f"{', '.join(cells[:8])}."
        )
    absent = [column for column in columns.optional if column not in header]
    for name, count in Counter(header).items():
        if name in known and count > 1:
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
    sheet.units, sheet.titles = dict(columns.units), dict(zip(keys, cells, strict=True))
    if not (records := _with_units(sheet, records)):
        raise InputError(f"{path} has a header but no rows. Add them below it.")
    if hidden := [sheet.where(line) for line in sheet.hidden if line > top]:
        warn(InputWarning, f"{path.name}, {listed(hidden)}: hidden, and read all the same.")
    if not columns.takes_others:
        _warn_of_columns(sheet, columns, records)
    return records


def _body(sheet: Sheet, top: int, cells: list[str], starts_with_number: bool) -> Rows:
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
    taken = {line for line, _ in named}
    left_out = [row for row in like_data if row[0] not in taken]
    for rows, fate in (
        (named, "read as data, although it starts with #. A comment starts with # and a space"),
        (left_out, "left out as a comment or a title"),
    ):
        if rows:
            lines = listed([sheet.where(line) for line, _ in rows])
            warn(InputWarning, f"{sheet.path.name}, {lines}: {fate}.")
    return [(line, row) for line, row in sorted(sheet.rows + named) if line > top and row != cells]


def _warn_of_columns(sheet: Sheet, columns: Columns, records: Records) -> None:
    unused, absent = [], [name for name in columns.lenient if name not in sheet.titles]
    for key, title in sheet.titles.items():
        if key.isdecimal() and any(record.get(key) for _, record in records):
            near = difflib.get_close_matches(columns.header([title])[0], absent, 1, 0.75)
            hint = f" (Did you mean '{near[0]}'?)" if near else ""
            unused.append((f"'{title}'" if title else f"number {int(key) + 1}") + hint)
    if unused:
        names = columns.known if len(columns.known) < 20 else [*columns.known[:3], "..."]
        warn(
            InputWarning,
            f"{sheet.path.name}: the column{'s' if len(unused) > 1 else ''} {listed(unused, 40)} "
            f"{'are' if len(unused) > 1 else 'is'} not used. The known ones are "
            f"{', '.join(dict.fromkeys(names))}.",
        )


def _with_units(sheet: Sheet, records: Records) -> Records:
    """Put a unit that the title or the row below it names after each number that has none."""
    named = {key: in_metres(title)[1] for key, title in sheet.titles.items() if key in sheet.units}
    below = {key: cell for key in named if records and (cell := records[0][1][key].strip("[]() -"))}
    if below and all(map(is_unit, below.values())):
        named, records = named | below, records[1:]
    for key, unit in named.items():
        for _, record in records if unit not in ("", sheet.units[key]) else ():
            if record[key][-1:].isdigit():
                record[key] += f" {unit}"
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

"""Rows of cells from CSV and .xlsx files, and the numbers in them."""

import csv
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.files import numbers
from jaxdpcc.files.lengths import converted, split_unit
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.text import MOST_BYTES, check_size, read_text

Rows = list[tuple[int, list[str]]]
# Not a name such as #12, nor a spreadsheet's error value.
_COMMENT = re.compile(r"\s*#(?!\d|N/A|[A-Z/0]+[!?])")
_DELIMITERS = ",;\t| "
# A header, or the start of a matrix, is looked for in so many lines, and a decimal mark in so many
# cells that have any.
_SAMPLE_LINES, _SAMPLE_CELLS = 60, 2000


@dataclass
class Sheet:
    """The non-empty rows of a delimited file or a worksheet, trimmed, each with its line number."""

    path: Path  # with #NAME for one of several worksheets
    rows: Rows
    blank: Rows = field(default_factory=list)  # the rows of nothing but separators
    comments: Rows = field(default_factory=list)  # lines that start with #
    hidden: list[int] = field(default_factory=list)  # the rows that a workbook does not show
    delimiter: str = ","
    row_name: str = "line"
    units: dict[str, str] = field(default_factory=dict)  # in which columns are wanted
    titles: dict[str, str] = field(default_factory=dict)  # each column's, as the file has it

    def where(self, line: int) -> str:
        return f"{self.row_name} {line}"

    def degrees(self, text: str, line: int, what: str) -> float:
        """A longitude or a latitude: decimal, or with minutes, seconds and a hemisphere."""
        value = numbers.sexagesimal(text, "NS" if what == "latitude" else "EW")
        value = self.number(text, line, what) if value is None else value
        if abs(value) > (90 if what == "latitude" else 360):
            raise InputError(
                f"{self.path}, {self.where(line)}: {what} is {text}. Give degrees, and check that "
                "longitude and latitude are not swapped."
            )
        return value

    def number(self, text: str, line: int, what: str) -> float:
        """A unit after it is converted to that in which the column `what` is wanted."""
        digits, unit = split_unit(text) if what in self.units else (text, "")
        found = numbers.readings(
            digits, trusts_point=self.delimiter == "," or ("." in digits and self._mark == ".")
        )
        if len(set(found.values())) > 1:
            # Semicolons come from countries where 1.500 may be thousands.
            is_usual = "." in digits and self.delimiter != ";"
            found = {mark: found[mark] for mark in self._mark or "." * is_usual}
            if not found:
                raise InputError(
                    f"{self.path}, {self.where(line)}: {what} '{text}' could have a decimal mark "
                    "or a thousands separator. Write numbers with no separator, or add a fourth "
                    "decimal."
                )
        value = next(iter(found.values()), None)
        if value is not None and unit:
            value = converted(value, unit, self.units[what])
        if value is None:
            raise InputError(
                f"{self.path}, {self.where(line)}: {what} is '{text}'. Write a plain number"
                f"{f', in {self.units[what]}' if unit else ''}."
            )
        return value

    @cached_property
    def _mark(self) -> str:
        """The decimal mark that the file's numbers show, if they show just one."""
        cells = (split_unit(c)[0] for _, row in self.rows for c in row if "," in c or "." in c)
        meanings = map(numbers.readings, itertools.islice(cells, _SAMPLE_CELLS))
        shown = {mark for found in meanings if len(found) == 1 for mark in found}
        return shown.pop() if len(shown) == 1 else ""


def read_sheets(
    path: Path, misfit: Callable[[Sheet], float], most_bytes: int = MOST_BYTES
) -> list[Sheet]:
    """A CSV file, or a workbook's sheets that are not empty, or the one named as FILE#NAME.

    The delimiter is the one under which the file's start has the least `misfit`. At 0 it is sure.
    """
    file, name = file_and_part(path)
    if file.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers"):
        raise InputError(f"{file} is in a format that is not read. Save it as .xlsx or CSV.")
    is_workbook = file.suffix.lower() in (".xlsx", ".xlsm")
    sheets = _worksheets(file) if is_workbook else {"": _delimited(path, misfit, most_bytes)}
    if not (sheets := {title: sheet for title, sheet in sheets.items() if sheet.rows}):
        raise InputError(f"{file} is empty. Check that it is the right file.")
    if is_workbook and name not in (None, *sheets):
        raise InputError(
            f"{file} has no sheet '{name}' with data. Name one of {', '.join(sheets)}."
        )
    for title, sheet in sheets.items() if len(sheets) > 1 else ():
        sheet.path = Path(f"{file}#{title}")
    return [sheet for title, sheet in sheets.items() if name in (None, title) or not is_workbook]


def _delimited(path: Path, misfit: Callable[[Sheet], float], most_bytes: int) -> Sheet:
    lines, misfits = read_text(path, most_bytes).split("\n"), {}
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    start = next((k for k, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    for delimiter in declared[1] if declared else _DELIMITERS:
        sample = _parsed(path, lines[: start + _SAMPLE_LINES], delimiter, strict=False)
        misfits[delimiter] = misfit(sample) if sample and sample.rows else float("inf")
        if not misfits[delimiter]:
            break
    delimiter = min(misfits, key=misfits.__getitem__)
    sheet = _parsed(path, lines, delimiter, strict=False)
    # Only a cell of several lines can have swallowed rows, and its quotes must then be in order.
    if not sheet or any("\n" in cell for _, row in sheet.rows for cell in row):
        sheet = _parsed(path, lines, delimiter, strict=True)
    assert sheet
    return sheet


def _parsed(path: Path, lines: list[str], delimiter: str, strict: bool) -> Sheet | None:
    """Unless it is `strict`, return None for what cannot be parsed."""
    sheet, start = Sheet(path, [], delimiter=delimiter), 0  # the line of the row being read, or 0

    def cells(text: Iterator[str] | list[str], strict: bool) -> Iterator[list[str]]:
        rows = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
        return ([cell.strip() for cell in row] for row in rows)

    def uncommented() -> Iterator[str]:
        nonlocal start
        for number, line in enumerate(lines, 1):
            if not start and _COMMENT.match(line):
                sheet.comments.append((number, next(cells([line.strip()], False))))
                continue
            start = start or number
            yield (line.strip() if delimiter == " " else line) + "\n"

    try:
        for row in cells(uncommented(), strict):
            if any(row) or len(row) > 1:
                (sheet.rows if any(row) else sheet.blank).append((start, row))
            start = 0
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {start}: {error}. Check the quotation marks.") from None
        return None
    return sheet


def _worksheets(path: Path) -> dict[str, Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings():
            parts = (part for part in archive.infolist() if part.filename.endswith(".xml"))
            check_size(path, sum(part.file_size for part in parts))
            warnings.simplefilter("ignore")  # of styles and extensions that it does not keep
            values, typed = (openpyxl.load_workbook(path, data_only=only) for only in (True, False))
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen kinds
        raise InputError(
            f"Cannot read {path} as a workbook ({one_line(error)}). Save it again as .xlsx or CSV."
        ) from None
    sheets = {}
    for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
        rows: dict[int, list[str]] = {}
        # Any public way visits every place up to the last cell with a format.
        for (line, column), cell in sorted(sheet._cells.items()):  # noqa: SLF001
            # A formula that was never calculated must not pass for an empty cell.
            uncalculated = cell.value is None and cell.data_type == "n"
            value = typed[sheet.title].cell(line, column).value if uncalculated else cell.value
            if text := "" if value is None else str(value).strip():
                row = rows.setdefault(line, [])
                row += [""] * (column - 1 - len(row)) + [text]
        hidden = [line for line, row in sheet.row_dimensions.items() if row.hidden and line in rows]
        sheets[sheet.title] = Sheet(path, list(rows.items()), hidden=hidden)
    return sheets

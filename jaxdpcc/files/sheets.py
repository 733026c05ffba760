"""Rows of cells from CSV and .xlsx files, and the numbers in them."""

import csv
import math
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unicodedata import normalize

from jaxdpcc.core.errors import InputError, one_line
from jaxdpcc.files.parts import file_and_part
from jaxdpcc.files.text import read_text
from jaxdpcc.files.units import split_unit

# Not a name such as #12, nor a spreadsheet's error value.
_COMMENT = re.compile(r"\s*#(?!\d|N/A|[A-Z/0]+[!?])")
_GROUPING = r"[ \u00a0\u202f']"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f']\d{3})+([.,]\d+)?")
# These can be read only one way: both marks are there, or one of them twice.
_MARKED_THOUSANDS = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(,\d{3}|\.\d+)"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(\.\d{3}|,\d+)"),
}
_CURRENCY = re.compile(
    r"^(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3}) ?(?=[\d.-])|(?<=\d) ?(?:[$€£¥₹]|[A-Z]{3})$"
)
_SEXAGESIMAL = re.compile(
    r"([NSEW-]?) ?([\d.,]+)"
    r"(?:[°º d:] ?([\d.,]+)(?:['\u2032\u2019 :] ?([\d.,]+))?)?"
    r"[°º'\"\u2032\u2033\u2019\u201d ]*([NSEW]?)"
)


@dataclass
class Sheet:
    """The non-empty rows of a delimited file or a worksheet, trimmed, each with its line number."""

    path: Path  # with #NAME for one of several worksheets
    rows: list[tuple[int, list[str]]]
    decimal: str | None  # the decimal mark, where the file shows it
    blank: list[tuple[int, list[str]]]  # the rows of nothing but separators
    comments: list[tuple[int, list[str]]] = field(default_factory=list)  # lines that start with #
    row_name: str = "line"

    def where(self, line: int) -> str:
        return f"{self.row_name} {line}"

    def price(self, text: str, line: int) -> tuple[float, str]:
        """With the currency that it names, if any."""
        currency = "".join(_CURRENCY.findall(text)).strip()
        plain = _CURRENCY.sub("", text)
        if currency[-1:] in ("$", "£") and re.fullmatch(r"[1-9]\d{0,2},\d{3}", plain):
            plain = plain.replace(",", "")
        return self.number(plain, line, "price"), currency

    def degrees(self, text: str, line: int, what: str) -> float:
        """A longitude or a latitude: decimal, or with minutes, seconds and a hemisphere."""
        found = _SEXAGESIMAL.fullmatch(text.replace("\u2212", "-"))
        side = found[1] + found[5] if found else "?"
        parts = [part.replace(",", ".") for part in found.groups()[1:4] if part] if found else []
        if side in ("", "-", *("NS" if what == "latitude" else "EW")) and all(
            map(_NUMBER.fullmatch, parts)
        ):
            value = sum(float(part) / 60**k for k, part in enumerate(parts))
            value = -value if side in ("-", "S", "W") else value
        else:
            value = self.number(text, line, what)
        if abs(value) > (90 if what == "latitude" else 360):
            raise InputError(
                f"{self.path}, {self.where(line)}: {what} is {text}. Give degrees, and check that "
                "longitude and latitude are not swapped."
            )
        return value

    def number(self, text: str, line: int, what: str) -> float:
        plain = text.replace("\u2212", "-")
        for mark, pattern in _MARKED_THOUSANDS.items():
            if pattern.fullmatch(plain):
                return float(plain.replace(mark, "").replace(",", "."))
        if _SPACED_THOUSANDS.fullmatch(plain):
            plain = re.sub(_GROUPING, "", plain)
        elif _MAYBE_THOUSANDS.fullmatch(plain) and not (self.decimal and self.decimal in plain):
            raise InputError(
                f"{self.path}, {self.where(line)}: {what} '{text}' could have a decimal mark or "
                "a thousands separator. Write numbers with no separator, or add a fourth decimal."
            )
        if self.decimal == "," and "." not in plain:
            plain = plain.replace(",", ".")
        elif self.decimal == ",":
            plain = ""
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise InputError(
                f"{self.path}, {self.where(line)}: {what} is '{text}'. Write a plain number, with "
                "no unit or thousands separator, and one kind of decimal mark in the whole file."
            )
        return value


def looks_numeric(text: str) -> bool:
    """Whether it is meant as a number, in any spelling."""
    digits = re.sub(f"{_GROUPING}|[.,]", "", text).replace("\u2212", "-")
    return bool(_NUMBER.fullmatch(digits))


def read_sheet(path: Path) -> Sheet:
    lines = read_text(path).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    hashed = {k: line for k, line in enumerate(lines, 1) if _COMMENT.match(line)}
    lines = ["" if k in hashed else line for k, line in enumerate(lines, 1)]
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [
            (reader.line_num, [normalize("NFC", cell.strip()) for cell in row]) for row in reader
        ]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Check the quotation marks."
        ) from None
    blank = [(line, row) for line, row in rows if len(row) > 1 and not any(row)]
    rows = [(line, row) for line, row in rows if any(row)]
    comments = [
        (k, [normalize("NFC", cell.strip()) for cell in row])
        for k, line in hashed.items()
        for row in csv.reader([line[:10_000].strip()], delimiter=delimiter, skipinitialspace=True)
    ]
    if not rows:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    decimal = _decimal_mark([row for _, row in rows], delimiter)
    return Sheet(path, rows, decimal, blank, comments)


def _decimal_mark(rows: list[list[str]], delimiter: str) -> str | None:
    """Semicolons come from countries where 1.500 may be thousands, so there a point needs proof."""

    def shown(mark: str) -> bool:
        pattern = rf"[+\-\u2212]?[\d \u00a0\u202f]*[{mark}]\d+([eE][+-]?\d+)?"
        cells = (split_unit(cell)[0] for row in rows for cell in row if mark in cell)
        return any(re.fullmatch(pattern, c) and not _MAYBE_THOUSANDS.fullmatch(c) for c in cells)

    return "," if shown(",") else "." if delimiter != ";" or shown(".") else None


def _delimiter(lines: list[str]) -> str:
    """The separator that most lines have outside quotes. A comma may also be a decimal mark."""
    sample = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines if line.strip()][:200]
    for candidate in ";\t|":
        if 2 * sum(candidate in line for line in sample) > len(sample):
            return candidate
    spaced = sum(bool(re.search(r"[^,\s] +[^,\s]", line)) for line in sample)
    commas = sum("," in line for line in sample)
    words = [word for line in sample[-5:] for word in line.split()]
    decimal_commas = all(word.count(",") <= 1 and looks_numeric(word) for word in words)
    return (
        " " if 2 * spaced > len(sample) and (2 * commas <= len(sample) or decimal_commas) else ","
    )


def read_sheets(path: Path) -> list[Sheet]:
    """A CSV file, or a workbook's sheets that are not empty, or the one named as FILE#NAME."""
    file, name = file_and_part(path)
    if file.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers"):
        raise InputError(f"{file} is in a format that is not read. Save it as .xlsx or CSV.")
    if file.suffix.lower() not in (".xlsx", ".xlsm"):
        return [read_sheet(path)]
    worksheets = _worksheets(file)
    if name is not None and name not in worksheets:
        raise InputError(
            f"{file} has no sheet '{name}' with data, only {', '.join(worksheets)}. Name one of "
            "those."
        )
    if not worksheets:
        raise InputError(f"{file} is empty. Check that it is the right file.")
    return [
        Sheet(Path(f"{file}#{title}") if len(worksheets) > 1 else file, rows, ".", [])
        for title, rows in worksheets.items()
        if name in (None, title)
    ]


def _worksheets(path: Path) -> dict[str, list[tuple[int, list[str]]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not keep
            values, typed = (openpyxl.load_workbook(path, data_only=only) for only in (True, False))
    except Exception as error:  # damage surfaces as any of a dozen kinds
        raise InputError(
            f"Cannot read {path} as a workbook ({one_line(error)}). Save it again as .xlsx or CSV."
        ) from None

    def text(cell: Any) -> str:
        # A formula that was never calculated must not pass for an empty cell.
        uncalculated = cell.value is None and cell.data_type == "n"
        value = typed[cell.parent.title][cell.coordinate].value if uncalculated else cell.value
        return "" if value is None else normalize("NFC", str(value).strip())

    sheets = {}
    for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
        rows = [(row[0].row, [text(cell) for cell in row]) for row in sheet.iter_rows()]
        if rows := [(line, row) for line, row in rows if any(row)]:
            sheets[sheet.title] = rows
    return sheets

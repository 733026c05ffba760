"""Text and CSV files, as people and spreadsheets save them."""

import codecs
import csv
import difflib
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from jaxdpcc.core.errors import InputError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Not a name such as #12, nor a spreadsheet's error value.
_COMMENT = re.compile(r"\s*#(?!\d|N/A|[A-Z/0]+[!?])")
_GROUPING = r"[ \u00a0\u202f']"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f']\d{3})+([.,]\d+)?")


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8 "
            "(in a spreadsheet, 'CSV UTF-8')."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text or CSV.")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


@dataclass
class Sheet:
    """The non-empty rows of a delimited file, trimmed, each with its line number."""

    path: Path
    rows: list[tuple[int, list[str]]]
    decimal: str | None  # the decimal mark, where the file shows it
    blank: list[tuple[int, list[str]]]  # the rows of nothing but separators

    def number(self, text: str, line: int, what: str) -> float:
        plain = text.replace("\u2212", "-")
        if _SPACED_THOUSANDS.fullmatch(plain):
            plain = re.sub(_GROUPING, "", plain)
        elif _MAYBE_THOUSANDS.fullmatch(plain) and not (self.decimal and self.decimal in plain):
            raise InputError(
                f"{self.path}, line {line}: {what} '{text}' could have a decimal mark or a "
                "thousands separator. Write numbers with no separator, or add a fourth decimal."
            )
        if self.decimal == "," and "." not in plain:
            plain = plain.replace(",", ".")
        elif self.decimal == ",":
            plain = ""
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise InputError(
                f"{self.path}, line {line}: {what} is '{text}'. Write a plain number, with no "
                "unit or thousands separator, and one kind of decimal mark in the whole file."
            )
        return value


def looks_numeric(text: str) -> bool:
    """Whether it is meant as a number, in any spelling."""
    digits = re.sub(f"{_GROUPING}|[.,]", "", text).replace("\u2212", "-")
    return bool(_NUMBER.fullmatch(digits))


def read_sheet(path: Path) -> Sheet:
    lines = read_text(path).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    lines = ["" if _COMMENT.match(line) else line for line in lines]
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
    if not rows:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    return Sheet(path, rows, _decimal_mark([row for _, row in rows], delimiter), blank)


def _decimal_mark(rows: list[list[str]], delimiter: str) -> str | None:
    """Semicolons come from countries where 1.500 may be thousands, so there a point needs proof."""

    def shown(mark: str) -> bool:
        pattern = rf"[+\-\u2212]?[\d \u00a0\u202f]*[{mark}]\d+([eE][+-]?\d+)?"
        cells = (cell for row in rows for cell in row if mark in cell)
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


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> tuple[Sheet, list[tuple[int, dict[str, str]]]]:
    """Rows by column name. The header is the first row that has the required columns; case,
    spaces and brackets in it do not matter, and a title may stand above it."""
    sheet = read_sheet(path)
    headers = [
        [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in row]
        for _, row in sheet.rows[:20]
    ]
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
            raise InputError(f"{path} has a column '{name}'. {suggestion(name, near)} Rename it.")
    records = []
    for line, row in sheet.rows[at + 1 :]:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} fields and the header has {len(header)}. "
                "Use decimal points, and quote any text that holds the separator."
            )
        if row != sheet.rows[at][1]:
            records.append((line, dict.fromkeys(known, "") | dict(zip(header, row, strict=False))))
    if not records:
        raise InputError(f"{path} has a header but no rows. Add them below it.")
    return sheet, records


def as_text(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def from_text(text: str) -> str:
    """Undo `as_text`."""
    return (
        text[1:] if text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS) else text
    )


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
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

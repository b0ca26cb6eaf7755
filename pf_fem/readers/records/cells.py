"""From the bytes of a text file or a workbook to numbered rows of text cells."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Sequence
from datetime import datetime, time, timedelta

from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.spelling import fold, is_value, spread
from pf_fem.support.errors import InputError, suggest

Rows = dict[int, list[str]]
"""The cells of each row that is not blank, by the number that an editor shows for it."""

LARGEST_FILE = 500e6
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030")
_TIDY = str.maketrans(
    dict.fromkeys("\ufeff\u200b\u200e\u200f\x00\x1a", "")
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("−–‐‑", "-")
    | {chr(0xFEE0 + code): chr(code) for code in b"0123456789+-.:/()[]"}  # Full-width forms.
)


def read_rows(source: TableFile, wanted: Sequence[str], notes: list[str]) -> tuple[Rows, str]:
    """The file's rows and its separator. `wanted` names help to tell code pages apart."""
    if source.file.stat().st_size > LARGEST_FILE:
        raise InputError(f"is larger than {LARGEST_FILE / 1e6:.0f} MB. Keep the columns in use.")
    raw = source.file.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        rows, separator = _workbook(raw, source.sheet, notes), ""
    elif raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"GRIB", b"PAR1", b"%PDF")):
        raise InputError("is not text, xlsx or NetCDF. Unpack it, or save it as one of these.")
    elif source.sheet is not None:
        raise InputError("only a workbook has sheets. Remove this key.", key="sheet")
    else:
        lines = re.split(r"\r\n|\r|\n", _decode(raw, source.encoding, wanted, notes))
        separator = source.separator or _find_separator(lines)
        rows = _split(lines, separator)
    return {number: cells for number, cells in rows.items() if any(cells)}, separator


def _decode(raw: bytes, encoding: str | None, wanted: Sequence[str], notes: list[str]) -> str:
    encoding = encoding or _find_encoding(raw, wanted, notes)
    try:
        return raw.decode(encoding).translate(_TIDY)
    except (LookupError, ValueError) as error:
        problem = f'cannot be read as {encoding} ({error}). Name its encoding, such as "cp1252".'
        raise InputError(problem, key="encoding") from None


def _find_encoding(raw: bytes, wanted: Sequence[str], notes: list[str]) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)
    if abs(even - odd) > len(raw[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.decode("utf-8", "ignore").encode() == raw:
        return "utf-8"
    from charset_normalizer import from_bytes

    # Numbers read the same in every code page, so the names and the degree sign decide.
    head = raw[:20_000]

    def merit(encoding: str) -> tuple[int, bool]:
        text = fold(head.decode(encoding, "replace"))
        return sum(fold(name) in text for name in wanted), bool(re.search("°[cfk]", text))

    guesses = [*_CODE_PAGES, *(match.encoding for match in from_bytes(head)), "latin-1"]
    usable = [name for name in guesses if "\ufffd" not in raw.decode(name, "replace")]
    encoding = max(usable, key=merit)
    notes.append(f"not UTF-8: read as {encoding}")
    return encoding


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the most numbers and dates whole."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        return declared[1]
    sample = spread([line for line in lines if line.strip()])

    def merit(separator: str) -> tuple[int, int]:
        rows = [cells for line in sample if len(cells := _split_line(line, separator)) > 1]
        counts = [sum(map(is_value, cells)) for cells in rows]
        return sum(count > 1 for count in counts), sum(counts)

    merits = {separator: merit(separator) for separator in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    # Spaces also part a date from its clock time, so they must win by far.
    return (
        " " if merit(" ")[0] > 2 * merits[best][0] and 2 * merits[best][1] < len(sample) else best
    )


def _split(lines: list[str], separator: str) -> Rows:
    if separator != " ":
        # A quoted cell may hold line breaks, but a stray quote must not swallow the rows below.
        broken = (f"{line}\n" for line in lines)
        reader = csv.reader(broken, delimiter=separator, skipinitialspace=True, strict=True)
        rows, last = {}, 0
        try:
            for cells in reader:
                if reader.line_num > last + 4:
                    break
                rows[last + 1], last = [cell.strip() for cell in cells], reader.line_num
            else:
                return rows
        except csv.Error:
            pass
    return {number: _split_line(line, separator) for number, line in enumerate(lines, 1)}


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets, or AM and PM, stays with the word before it.
        cells = re.findall(r'"[^"]*"|\S+(?: ?[(\[][^)\]]{0,40}[)\]]| [AP]M\b)?', line)
        return [cell.strip('" ') for cell in cells]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _workbook(raw: bytes, choice: str | int | None, notes: list[str]) -> Rows:
    from openpyxl import load_workbook

    sheets: dict[str, Rows] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some programs declare a wrong size.
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets[sheet.title] = {number: list(map(_text, row)) for number, row in rows}
    except Exception as error:  # A damaged workbook fails in zipfile, XML or openpyxl itself.
        raise InputError(f"cannot be read as an xlsx workbook ({error}).") from None
    names = list(sheets)
    if choice is None:
        found = [name for name in names if _holds_data(sheets[name])]
        problem = f"{len(found)} sheets hold a table of numbers. {suggest('', names)}"
    else:
        found = names[choice - 1 : choice] if isinstance(choice, int) else []
        found = found or [name for name in names if fold(name) == fold(str(choice))][:1]
        problem = f"there is no sheet {choice!r}. {suggest(str(choice), names)}"
    if len(found) != 1:
        raise InputError(problem, key="sheet")
    notes.append(f"sheet {found[0]!r}")
    return sheets[found[0]]


def _holds_data(rows: Rows) -> bool:
    return sum(sum(map(is_value, cells)) > 1 for cells in spread(list(rows.values()))) > 1


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        # Spreadsheets count in days, which leaves times a few milliseconds off.
        whole = min(cell, datetime(9999, 1, 1)) + timedelta(milliseconds=5)
        cell = whole.replace(microsecond=0) if whole.microsecond <= 10_000 else cell
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, time):
        return cell.isoformat()
    return "" if cell is None else str(cell).translate(_TIDY).strip()

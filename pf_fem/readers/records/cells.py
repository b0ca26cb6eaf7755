"""From the bytes of a text file or a workbook to numbered rows of text cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np

from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.rows import Rows
from pf_fem.readers.records.spelling import fold, is_value, spread
from pf_fem.readers.records.texts import WIDEST, Texts
from pf_fem.support.errors import InputError, suggest

LARGEST_FILE = 500e6
_BLOCK = 200_000
"""Characters that are split at a time. Only a block with odd lines goes the slow way."""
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
# A unit in brackets, or AM and PM, stays with the word before it. "(0.75)" is a number.
_SPACED = re.compile(r'"[^"]*"|\S+(?: ?[(\[](?![\d.,]+\))[^)\]]{0,40}[)\]]| [AP]M\b)?')


def read_rows(source: TableFile, wanted: Sequence[str], notes: list[str]) -> tuple[Rows, str]:
    """The file's rows and its separator. `wanted` names help to tell code pages apart."""
    if source.file.stat().st_size > LARGEST_FILE:
        raise InputError(f"is larger than {LARGEST_FILE / 1e6:.0f} MB. Keep the columns in use.")
    with source.file.open("rb") as stream:
        mark = stream.read(4)
    if mark == b"PK\x03\x04":
        return _workbook(source, notes), ""
    if mark.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"GRIB", b"PAR1", b"%PDF")):
        raise InputError("is not text, xlsx or NetCDF. Unpack it, or save it as one of these.")
    if source.sheet is not None:
        raise InputError("only a workbook has sheets. Remove this key.", key="sheet")
    blocks = _blocks(_decode(source.file.read_bytes(), source.encoding, wanted, notes))
    if blocks[0].startswith("SMET "):  # Its remarks may follow data on the same line.
        blocks = [re.sub("[#;].*", "", block) for block in blocks]
    separator = source.separator or _find_separator(blocks)
    parts, first = [], 1
    blocks.reverse()
    while blocks:
        block = blocks.pop()
        parts.append(_split(block, separator, first))
        first += block.count("\n") + 1
    return Rows.joined(parts), separator


def _decode(raw: bytes, encoding: str | None, wanted: Sequence[str], notes: list[str]) -> str:
    encoding = encoding or _find_encoding(raw, wanted, notes)
    try:
        return raw.decode(encoding)
    except (LookupError, ValueError) as error:
        problem = f'cannot be read as {encoding} ({error}). Name its encoding, such as "cp1252".'
        raise InputError(problem, key="encoding") from None


def _blocks(text: str) -> list[str]:
    """Runs of whole lines, tidied. A quoted cell with line breaks stays in one of them."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    blocks, begin = [], 0
    while begin <= len(text):
        end = begin + _BLOCK
        for _ in range(4):
            end = found if (found := text.find("\n", end + 1)) >= 0 else len(text)
            if text.count('"', begin, end) % 2 == 0:
                break
        blocks.append(text[begin:end].translate(_TIDY))
        begin = end + 1
    return blocks


def _find_encoding(raw: bytes, wanted: Sequence[str], notes: list[str]) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)
    if abs(even - odd) > len(raw[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii() or raw.decode("utf-8", "ignore").encode() == raw:
        return "utf-8"
    from charset_normalizer import from_bytes

    # Numbers read the same in every code page, so the names and the degree sign decide.
    head = raw[:20_000]

    def merit(encoding: str) -> tuple[int, bool]:
        text = fold(head.decode(encoding, "replace"))
        return sum(fold(name) in text for name in wanted), bool(re.search("°[cfk]", text))

    guesses = [*_CODE_PAGES, *(match.encoding for match in from_bytes(head)), "latin-1"]
    ranked = sorted(guesses, key=merit, reverse=True)
    encoding = next(name for name in ranked if "\ufffd" not in raw.decode(name, "replace"))
    notes.append(f"not UTF-8: read as {encoding}")
    return encoding


def _find_separator(blocks: list[str]) -> str:
    """The separator that leaves the most numbers and dates whole."""
    lines = "\n".join(spread(blocks, 3)).split("\n")
    if lines[0].startswith(("SMET ", "RBR ")) and "," not in lines[0]:
        return " "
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


def _split(block: str, separator: str, first: int) -> Rows:
    """The rows of a `block` of lines, of which the first has the number `first`."""
    if (plain := _split_plain(block, separator, first)) is not None:
        return plain
    lines = block.split("\n")
    if separator != " ":
        # A quoted cell may hold line breaks, but a stray quote must not swallow the rows below.
        broken = (f"{line}\n" for line in lines)
        reader = csv.reader(broken, delimiter=separator, skipinitialspace=True, strict=True)
        rows, last = {}, 0
        try:
            for cells in reader:
                if reader.line_num > last + 4:
                    break
                rows[first + last], last = cells, reader.line_num
            else:
                return Rows.of(list(rows.values()), list(rows))
        except csv.Error:
            pass
    return Rows.of(
        [_split_line(line, separator) for line in lines], range(first, first + len(lines))
    )


def _split_plain(block: str, separator: str, first: int) -> Rows | None:
    """The same at NumPy's speed, if every separator parts two cells."""
    spaced = separator == " "
    if not (block + separator).isascii() or (spaced and re.search(r"[(\[]| [AP]M", block)):
        return None
    text = block.replace("\t", " ") if spaced else block
    buffer = np.frombuffer(f"{text}\n".encode() + bytes(WIDEST), np.uint8)
    ends = np.flatnonzero((buffer == ord(separator)) | (buffer == ord("\n"))).astype(np.int32)
    begins = np.append(np.int32(0), ends[:-1] + 1)
    limits = np.flatnonzero(buffer[ends] == ord("\n")) + 1
    if spaced:
        filled = ends > begins
        begins, ends, limits = begins[filled], ends[filled], np.r_[0, np.cumsum(filled)][limits]

    def strip() -> None:
        for edge, inside, step in ((begins, 0, 1), (ends, -1, -1)):
            some = np.flatnonzero(buffer[edge + inside] <= ord(" "))
            while (some := some[begins[some] < ends[some]]).size:
                edge[some] += step
                some = some[buffer[edge[some] + inside] <= ord(" ")]

    strip()
    if quotes := block.count('"'):
        quoted = (buffer[begins] == ord('"')) & (buffer[ends - 1] == ord('"')) & (ends > begins + 1)
        if 2 * np.count_nonzero(quoted) != quotes:
            return None
        begins[quoted] += 1
        ends[quoted] -= 1
        strip()
    cells = Texts(buffer, begins, ends - begins)
    return Rows.of_cells(cells, np.diff(limits, prepend=0), first + np.arange(len(limits)))


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('" ') for cell in _SPACED.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _workbook(source: TableFile, notes: list[str]) -> Rows:
    from openpyxl import load_workbook

    choice, raw = source.sheet, io.BytesIO(source.file.read_bytes())
    sheets: dict[str, Rows] = {}
    try:
        members = zipfile.ZipFile(raw).namelist()
        if "[Content_Types].xml" not in members:
            held = ", ".join(members[:5])
            raise InputError(f"is a ZIP archive of {held}. Unpack it, and name the file in it.")
        with warnings.catch_warnings(action="ignore"):
            for sheet in load_workbook(raw, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # Some programs declare a wrong size.
                rows = [list(map(_text, row)) for row in sheet.iter_rows(values_only=True)]
                sheets[sheet.title] = Rows.of(rows, range(1, len(rows) + 1))
    except InputError:
        raise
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
    return sum(sum(map(is_value, cells)) > 1 for cells in rows.sample()) > 1


def _text(cell: object) -> str:
    if cell == datetime(1900, 1, 1):  # To a spreadsheet, the clock time 24:00 is its day 1.
        cell = timedelta(days=1)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        # Spreadsheets count in days, which leaves times a few milliseconds off.
        whole = min(cell, datetime(9999, 1, 1)) + timedelta(milliseconds=5)
        cell = whole.replace(microsecond=0) if whole.microsecond <= 10_000 else cell
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, time):
        return cell.isoformat()
    return "" if cell is None else str(cell).translate(_TIDY).strip()

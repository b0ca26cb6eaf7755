"""Where the header, the units and the data lie among a file's rows, and which column is which."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.cells import Rows, read_rows
from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.quantities import unit_named
from pf_fem.readers.records.spelling import (
    NUMBER,
    TIME_NAME,
    Kind,
    fold,
    has_digit,
    is_value,
    kind_of,
    spread,
    stem,
)
from pf_fem.support.errors import InputError, suggest


@dataclass(frozen=True)
class Layout:
    """A table of text. Columns are counted from 0 here, and from 1 in all that users see."""

    names: list[str]
    below: list[list[str]]
    """For each column, the header cells under its name: units and the like."""
    kinds: list[Kind]
    rows: NDArray
    """The number in the file of each row of the body."""
    body: list[list[str]]
    notes: list[str]
    """What the reader decided, for the user to see."""
    remarks: str = ""
    """All the text above the data, apart from the row of names."""

    def cells(self, index: int) -> list[str]:
        """The text of a column."""
        return [_cell(row, index) for row in self.body]

    def uncommented(self) -> NDArray:
        """Which rows of the body are not remarks. A spreadsheet's #REF! is a missing value."""
        firsts = self.cells(0)
        return np.array([not cell.startswith("#") or kind_of(cell) == "empty" for cell in firsts])

    def label(self, index: int) -> str:
        """A column, as messages call it."""
        return f"column {self.names[index]!r}" if self.names[index] else f"column {index + 1}"

    def find(self, column: str | int, key: str) -> int:
        """The index of the column that the user named under `key`."""
        if isinstance(column, int):
            if 0 < column <= len(self.names):
                return column - 1
            raise InputError(
                f"there is no column {column}: the last is {len(self.names)}.", key=key
            )
        for form in (str, fold, _as_number, stem):
            target = fold(column) if form is stem else form(column)
            found = [index for index, name in enumerate(self.names) if form(name) == target]
            if len(found) == 1:
                return found[0]
            if found:
                positions = " or ".join(str(index + 1) for index in found)
                problem = f"{column!r} names {len(found)} columns. Give the position: {positions}."
                raise InputError(problem, key=key)
        hint = "The file has no header: give a position, counted from 1."
        hint = suggest(column, filter(None, self.names)) if any(self.names) else hint
        raise InputError(f"there is no column {column!r}. {hint}", key=key)


def read_layout(source: TableFile, wanted: Sequence[str] = ()) -> Layout:
    """The table in a text file or workbook. `wanted` names help to find its header."""
    notes: list[str] = []
    rows, separator = read_rows(source, wanted, notes)
    kinds = _column_kinds(rows)
    anchor = kinds.index("date" if "date" in kinds else "number")
    numbers, cells = list(rows), list(rows.values())
    first = _first_data_row(cells, kinds, anchor)
    header = _header_row(cells[:first], kinds, anchor, wanted)
    names: list[str] = []
    if header is not None:
        names = [" ".join(name.split()) for name in cells[header]]
        names[0] = re.sub(r"^(?:[#%]|//)\s*(?=[^\W\d])", "", names[0])
        # A row of values under the names is data with a fault, and must be reported as such.
        while first > header + 1 and has_digit(_cell(cells[first - 1], anchor)):
            if not any(map(is_value, cells[first - 1])):
                break
            first -= 1
    body = cells[first:]
    if separator == " ":
        remark = header is not None and cells[header][0].startswith("#")
        names = [] if remark and len(names) > len(kinds) + 1 else names
        names = _align_spaced(names, body, kinds, numbers[first:])
    elif names:
        _refuse_overflow(len(names), body, numbers[first:])
    width = max(len(names), len(kinds))
    extra = cells[header + 1 : first] if header is not None else []
    below = [[_cell(row, index) for row in extra] for index in range(width)]
    for index, name in enumerate(names):
        if fold(name) in ("unit", "units"):  # iButtons repeat the unit in a column of its own.
            units = {_cell(row, index) for row in body if unit_named(_cell(row, index))}
            if len(units) > 1:
                raise InputError(f"mixes the units {', '.join(sorted(units))}. Split the file.")
            for cells_below in below[max(index - 1, 0) : index + 2]:
                cells_below.extend(units)
    return Layout(
        names=names + [""] * (width - len(names)),
        below=below,
        kinds=kinds + ["empty"] * (width - len(kinds)),
        rows=np.array(numbers[first:]),
        body=body,
        notes=notes,
        remarks=" ".join(" ".join(cells[index]) for index in range(first) if index != header),
    )


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _as_number(name: str) -> str:
    """One spelling for a depth as a name: "0,10" and "0.1"."""
    return repr(float(name.replace(",", "."))) if re.fullmatch(r"-?\d+[.,]?\d*", name) else name


def _column_kinds(rows: Rows) -> list[Kind]:
    """What each column mostly holds, in the rows that look like data."""
    sample = [list(map(kind_of, row)) for row in spread(list(rows.values()))]
    counts = [len(row) - row.count("text") - row.count("empty") for row in sample]
    least = min(2, max(counts, default=0))
    sample = [row for row, count in zip(sample, counts, strict=True) if count >= least]
    kinds: list[Kind] = []
    for index in range(max(map(len, sample), default=0)):
        seen = Counter(row[index] for row in reversed(sample) if index < len(row))
        del seen["empty"]
        kinds.append(seen.most_common(1)[0][0] if seen else "empty")
    if "number" not in kinds and "date" not in kinds:
        raise InputError(
            "holds no table of numbers. If it should, set separator or encoding.", key="file"
        )
    return kinds


def _first_data_row(rows: list[list[str]], kinds: list[Kind], anchor: int) -> int:
    def anchored(row: list[str]) -> bool:
        return kind_of(_cell(row, anchor)) == kinds[anchor]

    for index, row in enumerate(rows):
        if anchored(row) and not row[0].startswith("#"):
            found = [
                kind_of(cell) for cell, kind in zip(row, kinds, strict=False) if kind != "text"
            ]
            whole = "text" not in found and len(found) - found.count("empty") > 1
            if whole or ("text" not in found and all(map(anchored, rows[index + 1 : index + 2]))):
                return index
    raise InputError("has no row of plain numbers and dates. Check separator.", key="file")


def _header_row(
    above: list[list[str]], kinds: list[Kind], anchor: int, wanted: Sequence[str]
) -> int | None:
    """The row of names among the titles, remarks and units `above` the data."""
    targets = set(map(fold, wanted))
    used = [index for index, kind in enumerate(kinds) if kind in ("number", "date", "clock")]

    def merit(index: int) -> tuple[bool, int, bool, bool, int, int]:
        row = above[index]
        filled = [cell for column in used if (cell := _cell(row, column))]
        named = targets & {form(cell) for cell in row for form in (fold, stem)}
        return (
            len(filled) > len(used) // 2,
            len(named),
            not any(unit_named(cell) and len(cell) > 1 for cell in row),
            any(TIME_NAME.search(cell) for cell in row[: anchor + 1]),
            len(filled),
            index,
        )

    candidates = [
        index
        for index in range(max(0, len(above) - 12), len(above))
        if sum(map(bool, above[index])) > 1
        and kind_of(_cell(above[index], anchor)) != kinds[anchor]
    ]
    return max(candidates, key=merit, default=None)


def _refuse_overflow(width: int, body: list[list[str]], numbers: list[int]) -> None:
    for number, row in zip(numbers, body, strict=True):
        if len(row) > width and NUMBER.fullmatch(row[width]) and is_value(row[0]):
            raise InputError(
                f"row {number} has more values than the header has names ({width}). Name every "
                "column; with decimal commas, save the file with semicolons between the columns.",
                key="separator",
            )


def _align_spaced(
    names: list[str], body: list[list[str]], kinds: list[Kind], numbers: list[int]
) -> list[str]:
    """Spaces show no empty cells, so every row and the header must have every column."""
    names = names[1:] if names and names[0] in ("#", "%") else names
    if names and len(names) == len(kinds) - 1 and "clock" in kinds:
        names.insert(kinds.index("clock"), "")
    for number, row in zip(numbers, body, strict=True):
        if len(row) != (len(names) or len(kinds)) and all(map(is_value, row[:2])):
            raise InputError(
                f"row {number} has {len(row)} cells, not {len(names) or len(kinds)}. Where spaces "
                "part the columns, write NA for missing values and quote names that hold spaces.",
                key="separator",
            )
    return names

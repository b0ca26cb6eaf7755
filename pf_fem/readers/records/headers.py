"""Where the header, the units and the data lie among a file's rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from pf_fem.readers.records.cells import read_rows
from pf_fem.readers.records.dialects import read_rbr, read_smet, stated_packing
from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.quantities import unit_named
from pf_fem.readers.records.rows import Rows
from pf_fem.readers.records.selection import select
from pf_fem.readers.records.spelling import (
    NUMBER,
    TIME_NAME,
    Kind,
    fold,
    has_digit,
    is_value,
    kind_of,
    stem,
)
from pf_fem.support.errors import InputError

_DIALECTS = {"SMET": read_smet, "RBR": read_rbr}


def read_layout(source: TableFile, wanted: Sequence[str] = ()) -> Layout:
    """The table in a text file or workbook. `wanted` names help to find its header."""
    notes: list[str] = []
    rows, separator = read_rows(source, wanted, notes)
    dialect = _DIALECTS.get(rows[0][0]) if len(rows) and separator == " " else None
    layout = dialect(rows, notes) if dialect else _find_table(rows, separator, wanted, notes)
    if separator == " ":
        _refuse_ragged(layout)
    return _with_units_from_cells(_with_unit_columns(select(layout, source)))


def _find_table(cells: Rows, separator: str, wanted: Sequence[str], notes: list[str]) -> Layout:
    kinds = _column_kinds(cells)
    anchor = kinds.index("date" if "date" in kinds else "number")
    first = _first_data_row(cells, kinds, anchor)
    above = list(cells.take(slice(first)))
    header = _header_row(above, kinds, anchor, wanted)
    names: list[str] = []
    if header is not None:
        names = [" ".join(name.split()) for name in cells[header]]
        names[0] = re.sub(r"^(?:[#%]|//)\s*(?=[^\W\d])", "", names[0])
        # A row of values under the names is data with a fault, and must be reported as such.
        while first > header + 1 and has_digit(_cell(cells[first - 1], anchor)):
            if not any(map(is_value, cells[first - 1])):
                break
            first -= 1
    body = cells.take(slice(first, None))
    if separator == " ":
        remark = header is not None and cells[header][0].startswith("#")
        names = [] if remark and len(names) > len(kinds) + 1 else names
        names = _align_spaced(names, kinds)
    elif names:
        _refuse_overflow(len(names), body)
    width = max(len(names), len(kinds))
    extra = above[header + 1 : first] if header is not None else []
    below = [[_cell(row, index) for row in extra] for index in range(width)]
    return Layout(
        names=names + [""] * (width - len(names)),
        below=below,
        kinds=kinds + ["empty"] * (width - len(kinds)),
        body=body,
        notes=notes,
        remarks=" ".join(" ".join(cells[index]) for index in range(first) if index != header),
        units=_odd_brackets(names) | _row_of_units(extra),
        packing=stated_packing(above),
    )


def _row_of_units(rows: list[list[str]]) -> dict[int, str]:
    """The cells of the first row that is mostly units. Campbell's begins with TS."""
    for row in rows:
        filled = {index: cell for index, cell in enumerate(row) if cell and not is_value(cell)}
        known = sum(unit_named(cell) is not None for cell in filled.values())
        if row[0] == "TS" or (known and 2 * known >= len(filled) - 1):
            return filled
    return {}


def _odd_brackets(names: list[str]) -> dict[int, str]:
    """Where some names have their units in square brackets, the others' brackets are units too."""
    found = {
        i: match[1] for i, name in enumerate(names) if (match := re.search(r"\[(.*)\]$", name))
    }
    odd = {index: text for index, text in found.items() if not unit_named(text)}
    return {i: text for i, text in odd.items() if len(odd) < len(found) and not has_digit(text)}


def _with_unit_columns(layout: Layout) -> Layout:
    """iButtons, and tables with a row for each variable, repeat the unit in a column."""
    below = [list(cells) for cells in layout.below]
    for index, name in enumerate(layout.names):
        if fold(name) in ("unit", "units"):
            units = set(filter(unit_named, layout.body.column(index).distinct()[0]))
            if len(units) > 1:
                mend = "Choose rows with where, or split the file."
                raise InputError(f"mixes the units {', '.join(sorted(units))}. {mend}")
            for cells in below[max(index - 1, 0) : index + 2]:
                cells.extend(units)
    return replace(layout, below=below)


def _with_units_from_cells(layout: Layout) -> Layout:
    """A column of cells such as "12.5 cm" becomes one of numbers, with that unit."""
    kinds, units, body = list(layout.kinds), dict(layout.units), layout.body
    for index in (index for index, kind in enumerate(layout.kinds) if kind == "text"):
        cells = filter(has_digit, body.sample().column(index))
        endings = {cell[match.end() :] if (match := NUMBER.match(cell)) else "" for cell in cells}
        if len(endings) == 1 and unit_named(ending := endings.pop()):
            kinds[index], units[index] = "number", ending.strip()
            body = body.without_ending(index, ending)
    return replace(layout, kinds=kinds, units=units, body=body)


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _column_kinds(rows: Rows) -> list[Kind]:
    """What each column mostly holds, in the rows that look like data."""
    sample = [list(map(kind_of, row)) for row in rows.sample()]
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


def _first_data_row(rows: Rows, kinds: list[Kind], anchor: int) -> int:
    def anchored(row: list[str]) -> bool:
        return kind_of(_cell(row, anchor)) == kinds[anchor]

    for index, row in enumerate(rows):
        if anchored(row) and not row[0].startswith("#"):
            found = [
                kind_of(cell) for cell, kind in zip(row, kinds, strict=False) if kind != "text"
            ]
            whole = "text" not in found and len(found) - found.count("empty") > 1
            following = rows.take(slice(index + 1, index + 2))
            if whole or ("text" not in found and all(map(anchored, following))):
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


def _refuse_overflow(width: int, body: Rows) -> None:
    longer = body.take(body.widths > width)
    longer = longer.take(longer.column(width).lengths > 0)
    for number, row in zip(longer.numbers, longer, strict=True):
        if NUMBER.fullmatch(row[width]) and is_value(row[0]):
            raise InputError(
                f"row {number} has more values than the header has names ({width}). Name every "
                "column; with decimal commas, save the file with semicolons between the columns.",
                key="separator",
            )


def _align_spaced(names: list[str], kinds: list[Kind]) -> list[str]:
    """A header with fewer names than columns leaves out the clock, or the whole time."""
    names = [name for name in names if name != "&"]
    names = names[1:] if names and names[0] in ("#", "%") else names
    if names and len(names) == len(kinds) - 1 and "clock" in kinds:
        names.insert(kinds.index("clock"), "")
    elif names and len(names) == len(kinds) - 2 and kinds[:2] == ["date", "clock"]:
        names = names if TIME_NAME.search(names[0]) else ["", "", *names]
    if names and len(names) < len(kinds) and kinds[len(names)] != "text":
        raise _ragged("the header", len(names), len(kinds))
    return names


def _refuse_ragged(layout: Layout) -> None:
    """Spaces show no empty cells, so every row must have every column."""
    odd = layout.body.take(layout.body.widths != len(layout.names))
    for number, row in zip(odd.numbers, odd, strict=True):
        if all(map(is_value, row[:2])):
            raise _ragged(f"row {number}", len(row), len(layout.names))


def _ragged(what: str, found: int, expected: int) -> InputError:
    return InputError(
        f"{what} has {found} cells, not {expected}. Where spaces part the columns, write NA for "
        "missing values and quote names that hold spaces.",
        key="separator",
    )

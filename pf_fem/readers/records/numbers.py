"""From a column of text to numbers: decimal marks, thousands, and marks for missing values."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.quantities import Quantity
from pf_fem.readers.records.rows import Texts
from pf_fem.readers.records.spelling import NO_VALUE, NUMBER, has_digit
from pf_fem.support.errors import InputError

# What loggers and archives write for "no reading". 6999 and 7999 are Campbell's, 888.88 HOBO's.
_LARGE = (888.88, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999)
_SENTINELS = (-32767, -32768, *_LARGE, *(-value for value in _LARGE))
_SMALL_SENTINELS = (-99, -99.9, -99.99, 99.9, 99.99)

_GROUPED = re.compile(r"[+(-]?[1-9]\d{0,2}[.,]\d{3}[)-]?")
_VALID = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eEdD].*)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{other}'’ ") for mark, other in (".,", ",.")
}


def read_numbers(
    layout: Layout,
    index: int,
    source: TableFile,
    use: NDArray,
    matters: NDArray | None = None,
) -> NDArray:
    """The rows in `use` of a column as numbers, with NaN for missing values and for words.

    A damaged number is refused, unless `matters` is given and leaves its row out.
    """
    body = layout.body.take(use)
    cells, rows = body.column(index), body.numbers
    marks = NO_VALUE | {mark.casefold() for mark in source.missing or () if isinstance(mark, str)}

    def place(position: int | np.integer) -> str:
        return f"row {rows[position]}, {layout.label(index)}: {cells[position]!r:.60}"

    decimal = source.decimal or _find_decimal(cells, marks, layout)
    if decimal is None:
        first = next(i for i, cell in enumerate(cells) if _GROUPED.fullmatch(cell))
        problem = f'{place(first)} may hold decimals or thousands. Set decimal = "." or ",".'
        raise InputError(problem, key="decimal")
    numbers = _plain_numbers(cells, decimal)
    for mark in filter(has_digit, marks):
        numbers[cells == mark] = np.nan
    first_word = None
    for position in np.flatnonzero(np.isnan(numbers) & (cells != "")).tolist():
        if (cell := cells[position]).casefold() in marks:
            continue
        if not has_digit(cell):
            first_word = first_word or place(position)
        elif (number := _number(cell, decimal)) is not None:
            numbers[position] = number
        elif matters is None or matters[position]:
            if NUMBER.fullmatch(cell):
                problem = f"{place(position)} is no number if the decimal mark is {decimal!r}."
                raise InputError(f"{problem} Use one mark throughout.", key="decimal")
            mend = f'Mend it, or set missing = ["{cell:.60}"].'
            raise InputError(f"{place(position)} is not a number. {mend}", key="missing")
    if first_word:
        layout.notes.append(f"words count as missing values, first in {first_word}")
    listed = [mark for mark in source.missing or () if not isinstance(mark, str)]
    numbers[np.isin(numbers, [*listed, *layout.missing]) | ~(np.abs(numbers) < 1e30)] = np.nan
    return numbers


def _plain_numbers(cells: Texts, decimal: str) -> NDArray:
    """The cells that Python reads as we do, in blocks at NumPy's speed; NaN for the others."""
    numbers = np.full(len(cells), np.nan)
    for begin in range(0, len(cells), 10_000):
        block = cells[begin : begin + 10_000]
        plain = (np.strings.lstrip(block, f"0123456789+-eE{decimal}") == "") & (
            np.strings.strip(block, "+-eE.,") != ""
        )
        block = block[plain] if decimal == "." else np.strings.replace(block[plain], ",", ".")
        with suppress(ValueError), np.errstate(over="ignore"):
            numbers[begin : begin + 10_000][plain] = block.astype(float)
    return numbers


def _number(cell: str, decimal: str) -> float | None:
    if not NUMBER.fullmatch(cell):
        return None
    cell = f"-{cell.strip('()-')}" if cell[-1] in ")-" else cell
    return float(cell.translate(_TO_PYTHON[decimal])) if _VALID[decimal].fullmatch(cell) else None


def without_sentinels(readings: NDArray, quantity: Quantity) -> NDArray:
    """`readings` with NaN for -999 and its kin. A heat flux may well be -99."""
    bounded = quantity in ("temperature", "length", "fraction")
    sentinels = _SENTINELS + _SMALL_SENTINELS if bounded else _SENTINELS
    # Single precision stores -999.9 only roughly.
    marked = np.isin(readings.astype("f4"), np.array(sentinels, "f4"))
    rest = np.where(marked, np.nan, readings)
    if quantity in ("temperature", "length") or not marked.any():
        return rest
    # 99.9 % and 999 hPa are readings where the rows around them lead there.
    rows, others = np.flatnonzero(marked), np.flatnonzero(~np.isnan(rest))
    if others.size:
        expected = np.interp(rows, others, rest[others])
        real = rows[np.abs(readings[rows] - expected) < 0.25 * readings[rows]]
        rest[real] = readings[real]
    return rest


def _find_decimal(cells: Texts, missing: frozenset[str], layout: Layout) -> str | None:
    """The column's own decimal mark or else the file's; None if "1,234" could be either."""
    seen = set()
    for begin in range(0, len(cells), 10_000):
        block = cells[begin : begin + 10_000]
        block = block[(np.strings.find(block, ".") >= 0) | (np.strings.find(block, ",") >= 0)]
        marked = [cell for cell in dict.fromkeys(block.tolist()) if cell.casefold() not in missing]
        for proof in _proven_marks(marked):
            return proof
        seen |= {mark for cell in filter(_GROUPED.fullmatch, marked) for mark in cell}
    proven = set(_proven_marks(cell for row in layout.body.sample() for cell in row))
    if "," in seen:
        return proven.pop() if len(proven) == 1 else None
    return None if seen and proven == {","} else "."


def _proven_marks(cells: Iterable[str]) -> Iterator[str]:
    """The marks that cannot be parting thousands, in order of appearance."""
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and not _GROUPED.fullmatch(cell) and NUMBER.fullmatch(cell):
            repeated = cell.count(cell[last]) > 1
            yield ".,".replace(cell[last], "") if repeated else cell[last]

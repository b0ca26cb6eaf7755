"""From a column of text to numbers: decimal marks, thousands, and marks for missing values."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.quantities import Quantity
from pf_fem.readers.records.spelling import NO_VALUE, NUMBER, has_digit, spread
from pf_fem.support.errors import InputError

# What loggers and archives write for "no reading". 6999 and 7999 are Campbell's, 888.88 HOBO's.
_LARGE = (888.88, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999)
_SENTINELS = (-32767, -32768, *_LARGE, *(-value for value in _LARGE))
_SMALL_SENTINELS = (-99, -99.9, -99.99, 99.9, 99.99)

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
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
    layout: Layout, index: int, source: TableFile, use: NDArray | None = None
) -> NDArray:
    """A column as numbers, with NaN for missing values, for words and outside the rows in `use`."""
    cells = layout.cells(index)
    if use is not None:
        cells = [cell if used else "" for cell, used in zip(cells, use.tolist(), strict=True)]
    marks = NO_VALUE | {mark.casefold() for mark in source.missing or () if isinstance(mark, str)}
    distinct = [cell for cell in dict.fromkeys(cells) if cell.casefold() not in marks]

    def place(cell: str) -> str:
        return f"row {layout.rows[cells.index(cell)]}, {layout.label(index)}: {cell!r:.60}"

    numeric = dict.fromkeys(cell for cell in distinct if NUMBER.fullmatch(cell))
    decimal = source.decimal or _find_decimal(numeric, layout)
    if decimal is None:
        cell = next(filter(_GROUPED.fullmatch, numeric))
        problem = f'{place(cell)} may hold decimals or thousands. Set decimal = "." or ",".'
        raise InputError(problem, key="decimal")
    values, words = {}, []
    for cell in distinct:
        if cell in numeric:
            if not _VALID[decimal].fullmatch(cell):
                problem = f"{place(cell)} is no number if the decimal mark is {decimal!r}."
                raise InputError(f"{problem} Use one mark throughout.", key="decimal")
            values[cell] = float(cell.translate(_TO_PYTHON[decimal]))
        elif has_digit(cell):
            problem = f'{place(cell)} is not a number. Mend it, or set missing = ["{cell:.60}"].'
            raise InputError(problem, key="missing")
        else:
            words.append(cell)
    if words:
        layout.notes.append(f"words count as missing values, first in {place(words[0])}")
    numbers = np.array([values.get(cell, math.nan) for cell in cells])
    listed = [mark for mark in source.missing or () if not isinstance(mark, str)]
    return np.where(np.isin(numbers, listed) | ~(np.abs(numbers) < 1e30), np.nan, numbers)


def without_sentinels(readings: NDArray, quantity: Quantity) -> NDArray:
    """`readings` with NaN for -999 and its kin. A heat flux may well be -99."""
    sentinels = _SENTINELS if quantity == "other" else _SENTINELS + _SMALL_SENTINELS
    # Single precision stores -999.9 only roughly.
    return np.where(np.isin(readings.astype("f4"), np.array(sentinels, "f4")), np.nan, readings)


def _find_decimal(column: Iterable[str], layout: Layout) -> str | None:
    """The column's own decimal mark or else the file's; None if "1,234" could be either."""
    if proven := _proven_marks(column):
        return proven[0]
    seen = {mark for cell in column for mark in ".," if mark in cell}
    others = (cell for row in spread(layout.body) for cell in row if NUMBER.fullmatch(cell))
    proven = _proven_marks(others) if seen else []
    if "," in seen:
        return proven[0] if len(proven) == 1 else None
    return None if proven == [","] else "."


def _proven_marks(cells: Iterable[str]) -> list[str]:
    """The marks that cannot be parting thousands, in order of appearance."""
    marks: dict[str, None] = {}
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and not _GROUPED.fullmatch(cell):
            repeated = cell.count(cell[last]) > 1
            marks[".,".replace(cell[last], "") if repeated else cell[last]] = None
    return list(marks)

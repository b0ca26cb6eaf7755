"""From a column of text to numbers: decimal marks, thousands, and marks for missing values."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.keys import TableFile
from pf_fem.readers.records.layout import Layout
from pf_fem.readers.records.quantities import Quantity
from pf_fem.readers.records.spelling import NO_VALUE, NUMBER, has_digit
from pf_fem.readers.records.texts import WIDEST, Texts
from pf_fem.support.errors import InputError

# What loggers and archives write for "no reading". 6999 and 7999 are Campbell's, 888.88 HOBO's.
_LARGE = (888.88, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999)
_SENTINELS = (-32767, -32768, *_LARGE, *(-value for value in _LARGE))
_SMALL_SENTINELS = (-99, -99.9, -99.99, 99.9, 99.99)
_NEVER_NEGATIVE = ("shortwave", "longwave", "relative humidity", "pressure", "density")

_GROUPED = re.compile(r"[+(-]?[1-9]\d{0,2}[.,]\d{3}[)-]?")
_VALID = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eEdD].*)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: bytes(
        code if code in b"\x000123456789+-eE" else ord("." if chr(code) == mark else "?")
        for code in range(256)
    )
    for mark in ".,"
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
    cells, rows = _without_spaces(body.column(index), source), body.numbers
    marks = NO_VALUE | {mark.casefold() for mark in source.missing or () if isinstance(mark, str)}

    def place(position: int | np.integer) -> str:
        return f"row {rows[position]}, {layout.label(index)}: {cells[position]!r:.60}"

    decimal = source.decimal or _find_decimal(cells, marks, layout)
    if decimal is None:
        first = next(i for i, cell in enumerate(cells) if _GROUPED.fullmatch(cell))
        problem = f'{place(first)} may hold decimals or thousands. Set decimal = "." or ",".'
        raise InputError(problem, key="decimal")
    numbers = np.concatenate(
        [_plain_numbers(block, decimal) for block in cells.blocks()] or [np.zeros(0)]
    )
    for mark in filter(has_digit, marks):
        numbers[cells.padded() == mark.encode()] = np.nan
    odd = np.flatnonzero(np.isnan(numbers) & (cells.lengths > 0))
    if odd.size:
        texts, codes = cells.take(odd).distinct()
        texts = ["" if text.casefold() in marks else text for text in texts]
        numbers[odd] = np.array([_number(text, decimal) for text in texts])[codes]
        damaged = np.isnan(numbers[odd]) & np.array([has_digit(text) for text in texts])[codes]
        for position in odd[damaged if matters is None else damaged & matters[odd]][:1]:
            if NUMBER.fullmatch(cells[position]):
                problem = f"{place(position)} is no number if the decimal mark is {decimal!r}."
                raise InputError(f"{problem} Use one mark throughout.", key="decimal")
            mend = f'Mend it, or set missing = ["{cells[position]:.60}"].'
            raise InputError(f"{place(position)} is not a number. {mend}", key="missing")
        words = np.array([bool(text) and not has_digit(text) for text in texts])[codes]
        for position in odd[words][:1]:
            layout.notes.append(f"words count as missing values, first in {place(position)}")
    listed = [mark for mark in source.missing or () if not isinstance(mark, str)]
    numbers[np.isin(numbers, [*listed, *layout.missing]) | ~(np.abs(numbers) < 1e30)] = np.nan
    return numbers


def _without_spaces(cells: Texts, source: TableFile) -> Texts:
    """HOBOware can write a space for the decimal mark, which a cell such as "0 250" betrays."""
    some = [
        cell for cell in cells.take(slice(None, None, len(cells) // 200 | 1)) if has_digit(cell)
    ]
    spaced = all(re.fullmatch(r"[(-]?[\d.]+ \d+[)-]?", cell) for cell in some)
    if source.decimal or not spaced or all(map(NUMBER.fullmatch, some)):
        return cells
    return cells.changed(lambda cell: cell.replace(".", "").replace(" ", "."))


def _plain_numbers(cells: Texts, decimal: str) -> NDArray:
    """The cells that Python reads as we do, at NumPy's speed; NaN for the others."""
    padded = cells.padded()
    spelled = np.frombuffer(padded.tobytes().translate(_PLAIN[decimal]), padded.dtype)
    # A sign alone, or one at the end, is no number to Python.
    last = cells.buffer[cells.begins + cells.lengths - 1]
    plain = (last >= ord("0")) & (last <= ord("9")) & (cells.lengths > 0) & (cells.lengths < WIDEST)
    plain[np.flatnonzero(spelled.view(np.uint8) == ord("?")) // padded.itemsize] = False
    numbers = np.full(len(cells), np.nan)
    with suppress(ValueError), np.errstate(over="ignore"):
        numbers[plain] = spelled[plain].astype(float)
    return numbers


def _number(cell: str, decimal: str) -> float:
    if not NUMBER.fullmatch(cell):
        return np.nan
    cell = f"-{cell.strip('()-')}" if cell[-1] in ")-" else cell
    return float(cell.translate(_TO_PYTHON[decimal])) if _VALID[decimal].fullmatch(cell) else np.nan


def without_sentinels(readings: NDArray, quantity: Quantity) -> NDArray:
    """`readings` with NaN for -999 and its kin. A heat flux may well be -99."""
    bounded = quantity in ("temperature", "length", "fraction")
    bounded |= quantity in ("dew point", "wind speed", "precipitation")
    small = [
        mark for mark in _SMALL_SENTINELS if bounded or (mark < 0 and quantity in _NEVER_NEGATIVE)
    ]
    sentinels = [*_SENTINELS, *small]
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
    for block in cells.blocks():
        padded = block.padded()
        characters = padded.view(np.uint8)
        block = block.take(
            np.flatnonzero((characters == ord(".")) | (characters == ord(","))) // padded.itemsize
        )
        marked = [cell for cell in block.distinct()[0] if cell.casefold() not in missing]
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

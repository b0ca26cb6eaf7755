"""A table as a file holds it: the names of its columns, what it says of them, and its rows."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.quantities import without_unit
from pf_fem.readers.records.rows import Rows
from pf_fem.readers.records.spelling import Kind, fold, kind_of, stem
from pf_fem.support.errors import InputError, suggest


@dataclass(frozen=True)
class Layout:
    """A table of text. Columns are counted from 0 here, and from 1 in all that users see."""

    names: list[str]
    below: list[list[str]]
    """For each column, the header cells under its name: units and the like."""
    kinds: list[Kind]
    body: Rows
    notes: list[str]
    """What the reader decided, for the user to see."""
    remarks: str = ""
    """All the text above the data, apart from the row of names."""
    doubts: list[str] = field(default_factory=list)
    """What the user must be warned of."""
    units: dict[int, str] = field(default_factory=dict)
    """For a column, what stands where the file keeps nothing but units."""
    meanings: dict[int, str] = field(default_factory=dict)
    """For a column, the other names that the file has for it, such as CF's standard name."""
    packing: dict[int, tuple[float, float]] = field(default_factory=dict)
    """For a column, the factor and the offset that bring its numbers to its unit."""
    missing: tuple[float, ...] = ()
    """The numbers that the file itself declares to mean no value."""
    durations: NDArray | None = None
    """The seconds that each row stands for, if the file tells."""
    dates: NDArray | None = None
    """The time of each row in UTC, if the file holds it as a number that is decoded already."""

    @property
    def rows(self) -> NDArray:
        """The number in the file of each row of the body."""
        return self.body.numbers

    def uncommented(self) -> NDArray:
        """Which rows of the body are not remarks. A spreadsheet's #REF! is a missing value."""
        use = ~self.body.column(0).begin_with(b"#/")
        for position in np.flatnonzero(~use).tolist():
            use[position] = not is_remark(self.body[position])
        return use

    def unpack(self, index: int, numbers: NDArray) -> NDArray:
        """The `numbers` of a column, in the unit that the file states for it."""
        factor, offset = self.packing.get(index, (1.0, 0.0))
        return numbers * factor + offset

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
        for form in (str, fold, _as_number, stem, _bare):
            target = fold(column) if form in (stem, _bare) else form(column)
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

    def find_key(self, name: str, key: str) -> int:
        """Likewise for the key of a table, which is always text: "3" may be a position."""
        numbered = any(re.match(r"[+-]?[\d.,]+(?:$| ?[(\[])", other) for other in self.names)
        is_position = re.fullmatch(r"[1-9]\d{0,5}", name) and not numbered
        return self.find(int(name) if is_position else name, key)


def is_remark(row: list[str]) -> bool:
    """Whether a row is a comment."""
    return row[0].startswith(("#", "//")) and kind_of(row[0]) != "empty"


def _bare(name: str) -> str:
    return fold(without_unit(name))


def _as_number(name: str) -> str:
    """One spelling for a depth as a name: "0,10" and "0.1"."""
    return repr(float(name.replace(",", "."))) if re.fullmatch(r"-?\d+[.,]?\d*", name) else name

"""Numbered rows of text cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.records.texts import Texts


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i has `widths[i]` of the `cells`, from `starts[i]`."""

    numbers: NDArray
    """What an editor shows for each row."""
    starts: NDArray
    widths: NDArray
    cells: Texts

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], numbers: Sequence[int]) -> Self:
        """The `rows` that are not blank, without spaces around their cells."""
        cells = Texts.of(cell.strip() for row in rows for cell in row)
        return cls.of_cells(cells, np.array([len(row) for row in rows]), np.array(numbers))

    @classmethod
    def of_cells(cls, cells: Texts, widths: NDArray, numbers: NDArray) -> Self:
        """The rows of these `widths` that the `cells` make, without the blank ones."""
        ends = np.cumsum(widths, dtype=np.int32)
        widths, filled = widths.astype(np.int32), np.r_[0, np.cumsum(cells.lengths > 0)]
        rows = cls(numbers.astype(np.int32), ends - widths, widths, cells)
        return rows.take(filled[ends] > filled[rows.starts])

    @classmethod
    def of_columns(cls, columns: Sequence[NDArray], numbers: NDArray) -> Self:
        """The rows that arrays of bytes or numbers make, all of one length."""
        cells = Texts.of_array(np.stack([column.astype("S") for column in columns], axis=1))
        return cls.of_cells(cells, np.full(len(numbers), len(columns)), numbers)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the `parts` in turn."""
        cells = [part.cells for part in parts]
        offsets = np.cumsum([0, *(len(texts.buffer) for texts in cells)]).tolist()
        counts = np.cumsum([0, *map(len, cells)]).tolist()
        texts = Texts(
            np.concatenate([texts.buffer for texts in cells]),
            np.concatenate([texts.begins + offsets[i] for i, texts in enumerate(cells)]),
            np.concatenate([texts.lengths for texts in cells]),
        )
        return cls(
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.starts + counts[i] for i, part in enumerate(parts)]),
            np.concatenate([part.widths for part in parts]),
            texts,
        )

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, position: int) -> list[str]:
        start = self.starts[position]
        return list(self.cells.take(slice(start, start + self.widths[position])))

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.__getitem__, range(len(self)))

    def take(self, chosen: slice | NDArray) -> Self:
        """Some of the rows."""
        if isinstance(chosen, np.ndarray) and chosen.dtype == bool and chosen.all():
            return self
        numbers, starts, widths = self.numbers[chosen], self.starts[chosen], self.widths[chosen]
        return type(self)(numbers, starts, widths, self.cells)

    def sample(self) -> Self:
        """About 200 rows, evenly spread."""
        return self.take(slice(None, None, len(self) // 200 | 1))

    def without_ending(self, index: int, ending: str) -> Self:
        """The rows, with `ending` cut off the cells at `index` that have it."""
        ends = self.column(index).each(lambda cell: cell.endswith(ending))
        lengths = self.cells.lengths.copy()
        lengths[self.starts[ends] + index] -= len(ending.encode())
        return replace(self, cells=replace(self.cells, lengths=lengths))

    def column(self, index: int) -> Texts:
        """The cell at `index` in each row; empty where the row is shorter."""
        present = self.widths > index
        cells = self.cells.take(np.where(present, self.starts + index, 0))
        return Texts(cells.buffer, cells.begins, cells.lengths * present)

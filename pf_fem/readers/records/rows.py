"""Numbered rows of text cells, packed so that millions of them cost little."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

TEXT = np.dtypes.StringDType()
type Texts = np.ndarray[Any, Any]
"""An array of TEXT."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i has `widths[i]` of the `cells`, from `starts[i]`. The last of all cells is empty."""

    numbers: NDArray
    """What an editor shows for each row."""
    starts: NDArray
    widths: NDArray
    cells: Texts

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], numbers: Sequence[int]) -> Self:
        """The `rows` that are not blank, without spaces around their cells."""
        widths = np.fromiter(map(len, rows), np.int32, len(rows))
        starts = np.cumsum(widths, dtype=np.int32) - widths
        cells = np.strings.strip(np.array([*chain.from_iterable(rows), ""], TEXT))
        filled = np.r_[0, np.cumsum(cells != "")]
        keep = filled[starts + widths] > filled[starts]
        return cls(np.array(numbers, np.int32)[keep], starts[keep], widths[keep], cells)

    @classmethod
    def of_columns(cls, columns: Sequence[Texts], numbers: NDArray) -> Self:
        """The rows that `columns` of one length make."""
        cells = np.append(np.stack([column.astype(TEXT) for column in columns], axis=1), "")
        widths = np.full(len(numbers), len(columns))
        return cls(numbers, np.cumsum(widths) - widths, widths, cells)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """All the `parts` in turn. The list is emptied on the way, to free their memory."""
        offsets = np.cumsum([0, *(len(part.cells) for part in parts)]).tolist()
        whole = cls(
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.starts + offsets[i] for i, part in enumerate(parts)]),
            np.concatenate([part.widths for part in parts]),
            np.empty(offsets[-1], TEXT),
        )
        while parts:
            whole.cells[offsets[len(parts) - 1] : offsets[len(parts)]] = parts[-1].cells
            parts.pop()
        return whole

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, position: int) -> list[str]:
        start = self.starts[position]
        return self.cells[start : start + self.widths[position]].tolist()

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.__getitem__, range(len(self)))

    def take(self, chosen: slice | NDArray) -> Self:
        """Some of the rows."""
        return type(self)(
            self.numbers[chosen], self.starts[chosen], self.widths[chosen], self.cells
        )

    def sample(self) -> Self:
        """About 200 rows, evenly spread."""
        return self.take(slice(None, None, len(self) // 200 | 1))

    def column(self, index: int) -> Texts:
        """The cell at `index` in each row; empty where the row is shorter."""
        return self.cells[np.where(self.widths > index, self.starts + index, -1)]


def each(function: Callable[[str], Any], cells: Texts, dtype: DTypeLike = TEXT) -> NDArray:
    """`function` of every cell. Columns repeat themselves, so its answers are remembered."""
    remembering = lru_cache(100_000)(function)
    result = np.empty(len(cells), dtype)
    for begin in range(0, len(cells), 100_000):
        block = slice(begin, begin + 100_000)
        result[block] = list(map(remembering, cells[block].tolist()))
    return result

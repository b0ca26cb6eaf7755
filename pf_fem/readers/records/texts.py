"""Many short texts in one buffer. Python's own strings would take 40 times a file's size."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

WIDEST = 64
"""No number or date has more bytes. A buffer ends in as many spare ones."""
_BLOCK = 50_000


@dataclass(frozen=True, eq=False)
class Texts:
    """Text i is the `lengths[i]` bytes of UTF-8 in `buffer` from `begins[i]`."""

    buffer: NDArray
    begins: NDArray
    lengths: NDArray

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        """The `texts`, packed."""
        encoded = [text.encode(errors="replace") for text in texts]
        lengths = np.fromiter(map(len, encoded), np.int32, len(encoded))
        buffer = np.frombuffer(b"".join([*encoded, bytes(WIDEST)]), np.uint8)
        return cls(buffer, np.cumsum(lengths, dtype=np.int32) - lengths, lengths)

    @classmethod
    def of_array(cls, array: NDArray) -> Self:
        """The bytes, or the numbers, of an array."""
        array = np.ascontiguousarray(array.astype("S")).ravel()
        buffer = np.append(array.view(np.uint8), np.zeros(WIDEST, np.uint8))
        return cls(buffer, np.arange(len(array)) * array.itemsize, np.strings.str_len(array))

    @classmethod
    def joined(cls, columns: Sequence[Self], mark: str) -> Self:
        """The texts of the `columns` side by side, with a `mark` between them."""
        whole = columns[0].padded()
        for column in columns[1:]:
            whole = whole + mark.encode() + column.padded()
        return cls.of_array(whole)

    def __len__(self) -> int:
        return len(self.begins)

    def __getitem__(self, position: int | np.integer) -> str:
        begin = self.begins[position]
        return str(self.buffer.data[begin : begin + self.lengths[position]], "utf-8", "replace")

    def __iter__(self) -> Iterator[str]:
        data = self.buffer.data
        for block in self.blocks():
            for begin, length in zip(block.begins.tolist(), block.lengths.tolist(), strict=True):
                yield str(data[begin : begin + length], "utf-8", "replace")

    def take(self, chosen: slice | NDArray) -> Self:
        """Some of the texts."""
        return type(self)(self.buffer, self.begins[chosen], self.lengths[chosen])

    def blocks(self) -> Iterator[Self]:
        """All the texts, in runs that fit the processor's cache."""
        return (self.take(slice(at, at + _BLOCK)) for at in range(0, len(self), _BLOCK))

    def cut(self, count: int) -> tuple[Self, Self]:
        """The first `count` bytes of each text, and the rest."""
        head = np.minimum(self.lengths, count)
        rest = type(self)(self.buffer, self.begins + head, self.lengths - head)
        return type(self)(self.buffer, self.begins, head), rest

    def begin_with(self, characters: bytes) -> NDArray:
        """Which texts begin with one of the `characters`."""
        table = np.zeros(256, bool)
        table[list(characters)] = True
        return table[self.buffer[self.begins]] & (self.lengths > 0)

    def padded(self) -> NDArray:
        """An array of bytes of one width, cut off at WIDEST."""
        width = int(np.clip(self.lengths.max(initial=0), 1, WIDEST))
        windows = np.ndarray(len(self.buffer) - width + 1, f"S{width}", self.buffer, strides=(1,))
        array = windows[self.begins]
        characters = array.view(np.uint8).reshape(-1, width)
        for position in range(self.lengths.min(initial=width), width):
            characters[:, position] *= self.lengths > position
        return array

    def distinct(self) -> tuple[list[str], NDArray]:
        """The distinct texts in order of appearance, and which of them each text is."""
        from pandas import factorize

        codes = np.zeros(len(self), np.int64)
        words = np.ndarray(len(self.buffer) - 7, "<u8", self.buffer, strides=(1,))
        masks = np.array([256**count - 1 for count in range(9)], np.uint64)
        for at in range(0, min(self.lengths.max(initial=0), WIDEST), 8):
            word, found = factorize(words[self.begins + at] & masks[(self.lengths - at).clip(0, 8)])
            codes = factorize(codes * len(found) + word)[0] if at else word
        if (long := np.flatnonzero(self.lengths > WIDEST)).size:
            codes[long] = -1 - factorize(np.array(list(self.take(long)), object))[0]
            codes = factorize(codes)[0]
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        return list(self.take(first)), codes

    def each(self, function: Callable[[str], Any], dtype: type = bool) -> NDArray:
        """`function` of every text. It is called once for each distinct one."""
        distinct, codes = self.distinct()
        return np.array([function(text) for text in distinct], dtype)[codes]

    def changed(self, function: Callable[[str], str]) -> Self:
        """Likewise for a `function` that gives text."""
        distinct, codes = self.distinct()
        return self.of(map(function, distinct)).take(codes)

"""One file written by all ranks, each into its own byte ranges."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pf_fem.results.files import partial, publish, write_at, writing
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import RunError
from pf_fem.support.parallel import Comm, Ordering, from_root, together


class Block(NamedTuple):
    """This rank's `rows` of an array of `total` rows, starting at row `first`."""

    rows: NDArray[Any]
    first: int
    total: int

    @classmethod
    def ordered(cls, ordering: Ordering, rows: NDArray[Any]) -> "Block":
        """From rows in this rank's own order. All ranks."""
        return cls(ordering.to_block(rows), ordering.block.start, ordering.total)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the whole array."""
        return (self.total, *self.rows.shape[1:])

    @property
    def row_bytes(self) -> int:
        """The size of one row."""
        return self.rows.itemsize * int(np.prod(self.rows.shape[1:]))


def write_blocks(
    comm: Comm, path: Path, blocks: Mapping[str, Block], lay_out: Callable[[Path], dict[str, int]]
) -> None:
    """Rank 0 makes the file with `lay_out`, which says where each array begins. Atomic."""

    def on_root[Result](work: Callable[[], Result]) -> Result:
        def guarded() -> Result:
            with writing(path):
                return work()

        return from_root(comm, guarded)

    try:
        offsets = on_root(lambda: lay_out(partial(path)))
        with together(comm), writing(path), partial(path).open("r+b", buffering=0) as file:
            for name, block in blocks.items():
                data = np.ascontiguousarray(block.rows).reshape(-1).view(np.uint8).data
                write_at(file.fileno(), data, offsets[name] + block.first * block.row_bytes)
            os.fsync(file.fileno())
        on_root(lambda: publish(path))
    except RunError:
        with suppress(OSError):
            partial(path).unlink()
        raise


def write_hdf5(comm: Comm, path: Path, blocks: Mapping[str, Block]) -> None:
    """An HDF5 file of contiguous datasets, which the ranks can fill without a parallel HDF5."""

    def lay_out(target: Path) -> dict[str, int]:
        sketch, offsets = _skeleton(*((n, b.shape, b.rows.dtype) for n, b in blocks.items()))
        with target.open("wb", buffering=0) as real:
            real.truncate(sketch.size)
            for offset, data in sketch.pieces:
                write_at(real.fileno(), data, offset)
        return offsets

    write_blocks(comm, path, blocks, lay_out)


@lru_cache(maxsize=4)
def _skeleton(*datasets: tuple[str, tuple[int, ...], Any]) -> tuple["_Sketch", dict[str, int]]:
    """A file with no data yet, and where each dataset begins. Every snapshot has the same."""
    h5py, offsets = import_with_own_hdf5("h5py"), {}
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    # HDF5 cannot recover from a failed write, so it writes to a sketch that cannot fail.
    sketch = _Sketch()
    with h5py.File(sketch, "w") as file:
        for name, shape, kind in datasets:
            offsets[name] = file.create_dataset(name, shape, kind, dcpl=properties).id.get_offset()
    return sketch, offsets


class _Sketch:
    """A sparse file in memory, which keeps only what is written."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: bytes) -> int:
        self.pieces.append((self._position, bytes(data)))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def read(self, count: int) -> bytes:
        found = bytearray(count)
        for offset, data in self.pieces:
            low = max(offset - self._position, 0)
            high = min(offset + len(data) - self._position, count)
            if low < high:
                found[low:high] = data[low + self._position - offset :][: high - low]
        self._position += count
        return bytes(found)

    def truncate(self, size: int) -> None:
        self.size = size

    def flush(self) -> None:
        """There is nothing to flush."""

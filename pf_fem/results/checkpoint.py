"""Checkpoints: the whole state of a run, by original cell number. See docs/formats.md."""

import json
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.mesh.domain import Domain
from pf_fem.results.blocks import Block, write_blocks
from pf_fem.results.files import writing
from pf_fem.results.folder import FORMAT_VERSION, require_known_format
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import Comm, block_of, from_root, together
from pf_fem.support.typing import Floats, Indices

_MAGIC = b"pf-fem\r\n"
_PREAMBLE = struct.Struct("<8sQI")
"""The magic bytes, then the length and the CRC-32 of the JSON header."""
KEPT = 2


class _Damaged(Exception):
    pass


@dataclass
class Checkpoint:
    """What was read: plain `numbers`, and this rank's block of each array."""

    path: Path
    numbers: dict[str, Any]
    blocks: dict[str, Floats]
    skipped: list[str]
    """A sentence for each newer checkpoint that was damaged."""

    def on_cells(self, domain: Domain) -> dict[str, Floats]:
        """The arrays over cells, in the order of this rank's owned cells. All ranks."""
        names = [name for name in self.blocks if name.startswith("cells/")]
        return {name[6:]: domain.ordering.from_block(self.blocks[name]) for name in names}

    def whole(self, name: str, comm: Comm) -> Floats:
        """All of another array. All ranks."""
        return np.concatenate(comm.allgather(self.blocks[name]))


def checksum(comm: Comm, words: np.ndarray, position: Indices) -> int:
    """Σ (2 position + 1) · word modulo 2⁶⁴, over all ranks: any partition gives the same."""
    mine = (words.view(np.uint64) * (2 * position.astype(np.uint64) + 1)).sum()
    return comm.allreduce(int(mine)) % 2**64


def _checksum(comm: Comm, rows: Floats, first: int) -> int:
    return checksum(comm, rows, np.arange(first, first + rows.size))


def _existing(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"checkpoints/{'[0-9]' * 6}.ckpt"), reverse=True)


def write_checkpoint(
    folder: Path,
    number: int,
    domain: Domain,
    numbers: dict[str, Any],
    on_cells: dict[str, Floats],
    on_root: dict[str, Floats],
) -> None:
    """Write checkpoint `number`, then remove all others but the one before. All ranks."""
    comm = domain.comm
    blocks = {f"cells/{name}": Block.ordered(domain.ordering, a) for name, a in on_cells.items()}
    for name, array in on_root.items():
        blocks[name] = Block(array if comm.rank == 0 else array[:0], 0, comm.bcast(array.size))
    arrays = [
        {"name": name, "length": block.total, "checksum": _checksum(comm, block.rows, block.first)}
        for name, block in blocks.items()
    ]

    def lay_out(target: Path) -> dict[str, int]:
        content = {"format_version": FORMAT_VERSION, "arrays": arrays, "state": numbers}
        header = json.dumps(content, allow_nan=False).encode()
        target.write_bytes(_PREAMBLE.pack(_MAGIC, len(header), zlib.crc32(header)) + header)
        return _offsets(len(header), arrays)

    write_blocks(comm, folder / f"checkpoints/{number:06d}.ckpt", blocks, lay_out)
    with together(comm), writing(folder):
        for path in _existing(folder) if comm.rank == 0 else ():
            if not number - KEPT < int(path.stem) <= number:
                path.unlink()


def _offsets(header_length: int, arrays: list[dict[str, Any]]) -> dict[str, int]:
    offsets, position = {}, _PREAMBLE.size + header_length
    for array in arrays:
        offsets[array["name"]], position = position, position + 8 * array["length"]
    return offsets


def read_checkpoint(folder: Path, comm: Comm) -> Checkpoint | None:
    """The newest sound checkpoint in a result folder; None if it has none at all. All ranks."""
    skipped: list[str] = []
    for path in from_root(comm, lambda: _existing(folder)):
        try:
            return Checkpoint(path, *_read(path, comm), skipped)
        except (_Damaged, OSError) as cause:
            skipped.append(f"{path} is damaged: {cause}.")
    if skipped:
        raise InputError(f"{' '.join(skipped)} No checkpoint is left: start anew with --overwrite.")
    return None


def _read(path: Path, comm: Comm) -> tuple[dict[str, Any], dict[str, Floats]]:
    length, content = from_root(comm, lambda: _read_header(path))
    require_known_format(content["format_version"], path)
    offsets, blocks = _offsets(length, content["arrays"]), {}
    for array in content["arrays"]:
        name, block = array["name"], block_of(comm, array["length"])
        count, offset = block.stop - block.start, offsets[name] + 8 * block.start
        with together(comm):
            blocks[name] = np.fromfile(path, "<f8", count, offset=offset) if count else np.zeros(0)
            if blocks[name].size < count:
                raise _Damaged("it is cut short")
        if _checksum(comm, blocks[name], block.start) != array["checksum"]:
            raise _Damaged(f"the checksum of {name} is wrong")
    return content["state"], blocks


def _read_header(path: Path) -> tuple[int, dict[str, Any]]:
    with path.open("rb") as file:
        magic, length, crc = _PREAMBLE.unpack(file.read(_PREAMBLE.size).ljust(_PREAMBLE.size))
        header = file.read(min(length, path.stat().st_size))
    if magic != _MAGIC or len(header) != length or zlib.crc32(header) != crc:
        raise _Damaged("its header is unreadable")
    return length, json.loads(header)

"""Gmsh's formats 2.2 and 4.1, text and binary.

The gmsh library is not used to read them. It runs content that it does not recognise as a script,
and any `.opt` file beside a mesh too, and it has one global session, which may be the caller's.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.meshes.elements import UNTAGGED, Block, Elements
from pf_fem.readers.meshes.text import parse_numbers, read_bytes
from pf_fem.support.errors import InputError

NODES_BY_TYPE = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30},
    "prism": {6: 6, 18: 15, 13: 18, 90: 40},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
}
TYPES = {code: (shape, n) for shape, codes in NODES_BY_TYPE.items() for code, n in codes.items()}

SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
PHYSICAL_NAME = re.compile(rb'\s*([0-3])\s+(\d+)\s+"(.*)"\s*')


@dataclass(frozen=True)
class Section:
    name: str
    body: bytes
    line: int
    binary: tuple[str, int] | None = None
    """The byte order and the bytes of a size_t, or None for text."""

    def damaged(self) -> InputError:
        return InputError(
            f"the ${self.name} section does not hold what its counts announce, so the file is "
            "damaged; save the mesh again"
        )


class Cursor:
    """Hands out the numbers of a section in turn, from text or binary alike."""

    def __init__(self, section: Section) -> None:
        self.section, self.position = section, 0
        if not section.binary:
            dtype = np.int64 if section.name == "Elements" else np.float64
            self.numbers = parse_numbers(section.body, dtype, section.line)

    def take(self, count: int, kind: str) -> NDArray[Any]:
        """The next `count` numbers of a kind: int, size or real."""
        if self.section.binary:
            order, size = self.section.binary
            dtype = np.dtype(order + {"int": "i4", "size": f"i{size}", "real": "f8"}[kind])
            values = np.frombuffer(self._advance(self.section.body, count * dtype.itemsize), dtype)
        else:
            values = self._advance(self.numbers, count)
        if kind == "real":
            return values.astype(np.float64)
        return _whole(values, self.section)

    def count(self) -> int:
        return int(self.take(1, "size")[0])

    def finish(self) -> None:
        end = len(self.section.body.rstrip() if self.section.binary else self.numbers)
        if self.position < end:
            raise self.section.damaged()

    def _advance(self, source: Any, length: int) -> Any:
        if not 0 <= length <= len(source) - self.position:
            raise self.section.damaged()
        self.position += length
        return source[self.position - length : self.position]


def read_msh(path: Path) -> Elements:
    sections = _sections(read_bytes(path))
    if "ParametricNodes" in sections:
        sections["Nodes"] = sections["ParametricNodes"]
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"there is no ${name} section; mesh the model before saving it")
    version, binary = _format(sections["MeshFormat"])
    sections = {name: replace(section, binary=binary) for name, section in sections.items()}

    if version == 2:
        node_numbers, points = _nodes_2(sections["Nodes"])
        blocks = _elements_2(sections["Elements"])
    else:
        groups: dict[tuple[int, int], list[int]] = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                groups |= _entity_groups(sections[name])
        node_numbers, points = _nodes_4(sections["Nodes"])
        blocks = _elements_4(sections["Elements"], groups)
    names = _names(sections["PhysicalNames"]) if "PhysicalNames" in sections else {}
    elements = Elements(points, _index_nodes(blocks, node_numbers), names)
    if "Periodic" in sections:
        elements.notes.append("Ignored the $Periodic section.")
        elements.doubts.append(
            "the file links periodic sides ($Periodic), but no heat passes between them: each is "
            "insulated unless it has a condition. Cut the ground along planes of symmetry instead."
        )
    return elements


def _sections(content: bytes) -> dict[str, Section]:
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    sections: dict[str, Section] = {}
    position, line = 0, 1
    while start := SECTION.search(content, position):
        name = start[1].decode()
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"the ${name} section has no $End{name}: the file is cut short")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"there are two ${name} sections; save one mesh to a file")
        line += content.count(b"\n", position, start.end())
        sections[name] = Section(name, content[start.end() : end], line)
        line += content.count(b"\n", start.end(), end + 1)
        position = end + 1
    return sections


def _format(section: Section) -> tuple[int, tuple[str, int] | None]:
    header = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])[ \t\r]*\n(.{4})?", section.body, re.DOTALL)
    if not header:
        raise InputError(f"line {section.line}: expected a format such as '4.1 0 8'")
    version = header[1].decode()
    if not re.fullmatch(r"2(\.[012]0*)?|4\.10*", version):
        raise InputError(
            f"Gmsh format {version} is not supported; convert it with "
            "`gmsh OLD.msh -save -format msh41 -o NEW.msh`"
        )
    if header[2] == b"0":
        return int(version[0]), None
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(header[4])
    if order is None:
        raise section.damaged()
    return int(version[0]), (order, int(header[3]))


def _names(section: Section) -> dict[tuple[int, int], str]:
    names = {}
    lines = [(n, text) for n, text in enumerate(section.body.split(b"\n")) if text.strip()]
    for offset, text in lines[1:]:
        if not (entry := PHYSICAL_NAME.fullmatch(text)):
            raise InputError(f'line {section.line + offset}: expected a name such as 2 1 "soil"')
        try:
            name = entry[3].decode()
        except UnicodeDecodeError:  # Older programs on Windows.
            name = entry[3].decode("cp1252", errors="replace")
        names[int(entry[1]), int(entry[2])] = name.strip()
    return names


def _whole(values: NDArray[Any], section: Section) -> NDArray[np.int64]:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if values.dtype.kind == "f" and (whole != values).any():
        raise section.damaged()
    return whole


def _element_type(code: int) -> tuple[str, int]:
    if code not in TYPES:
        raise InputError(
            f"Gmsh element type {code} is not supported; save the mesh with Mesh.ElementOrder = 1"
        )
    return TYPES[code]


def _counted(section: Section) -> tuple[int, Section]:
    """In format 2 a section starts with a count, as a line of text even in a binary file."""
    count = re.match(rb"\s*(\d{1,18})[ \t\r]*\n", section.body)
    if not count:
        raise section.damaged()
    line = section.line + count[0].count(b"\n")
    return int(count[1]), replace(section, body=section.body[count.end() :], line=line)


def _nodes_2(section: Section) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    count, section = _counted(section)
    if section.name == "ParametricNodes":
        return _parametric_nodes(Cursor(section), count)
    if section.binary:
        order = section.binary[0]
        record = np.dtype([("number", order + "i4"), ("point", order + "f8", 3)])
        if len(section.body) // record.itemsize != count:
            raise section.damaged()
        nodes = np.frombuffer(section.body, record, count)
        return nodes["number"].astype(np.int64), nodes["point"].astype(np.float64)
    cursor = Cursor(section)
    table = cursor.take(4 * count, "real").reshape(-1, 4)
    cursor.finish()
    return _whole(table[:, 0], section), table[:, 1:]


def _parametric_nodes(cursor: Cursor, count: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each node also has its entity's dimension and number, and its place on a curve or surface."""
    numbers, points = [], []
    for _ in range(count):
        numbers.append(cursor.take(1, "int")[0])
        points.append(cursor.take(3, "real"))
        cursor.take(int(cursor.take(2, "int")[0]) % 3, "real")
    cursor.finish()
    return np.array(numbers, np.int64), np.reshape(points, (-1, 3))


def _elements_2(section: Section) -> list[Block]:
    """Text has `number type tag-count tags nodes` for each element.

    Binary has `type element-count tag-count`, then `number tags nodes` for each of them.
    """
    count, section = _counted(section)
    cursor, binary = Cursor(section), section.binary is not None
    data = cursor.take(len(section.body) // 4 if binary else len(cursor.numbers), "int")

    # Records differ in length, so only a walk finds where they start. The rest is vectorised.
    starts: dict[tuple[int, int], list[int]] = {}
    view, position = data.data, 0
    while position + 3 <= len(view):
        first, second, tag_count = view[position : position + 3]
        code, run = (first, second) if binary else (second, 1)
        width = binary + tag_count + _element_type(code)[1]
        end = position + 3 + run * width
        if tag_count < 0 or run < 0 or end > len(view):
            raise section.damaged()
        starts.setdefault((code, tag_count), []).extend(range(position + 3 + binary, end, width))
        position = end
    if position != len(view) or sum(map(len, starts.values())) != count:
        raise section.damaged()

    blocks = []
    for (code, tag_count), positions in starts.items():
        shape, node_count = TYPES[code]
        at = np.array(positions, dtype=np.int64)
        nodes = data[at[:, None] + tag_count + np.arange(node_count)]
        tags = np.abs(data[at]) if tag_count else np.zeros_like(at)
        numbers = data[at - (1 if binary else 3)]
        blocks.append(Block(shape, nodes, np.where(tags == 0, UNTAGGED, tags), numbers))
    return blocks


def _entity_groups(section: Section) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each point, curve, surface and volume, by dimension and number."""
    cursor, groups = Cursor(section), {}
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        cursor.count()
        cursor.take(2 * cursor.count(), "int")  # ghost entities
    for dimension, count in enumerate(cursor.take(4, "size")):
        for _ in range(count):
            entity, parent_dimension = int(cursor.take(1, "int")[0]), dimension
            if partitioned:
                parent_dimension = cursor.take(2, "int")[0]
                cursor.take(cursor.count(), "int")  # partitions
            cursor.take(6 if dimension else 3, "real")  # bounding box
            tags = np.abs(cursor.take(cursor.count(), "int")).tolist()  # The sign is a direction.
            # The cut between two partitions inherits the groups of the body that it cuts.
            groups[dimension, entity] = tags if parent_dimension == dimension else []
            if dimension:
                cursor.take(cursor.count(), "int")  # bounding entities
    cursor.finish()
    return groups


def _nodes_4(section: Section) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    cursor = Cursor(section)
    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(cursor.take(4, "size")[0]):
        dimension, _, parametric = cursor.take(3, "int").tolist()
        if dimension not in range(4) or parametric not in range(2):
            raise section.damaged()
        count, width = cursor.count(), 3 + dimension * parametric
        numbers.append(cursor.take(count, "size"))
        points.append(cursor.take(count * width, "real").reshape(count, width)[:, :3])
    cursor.finish()
    return np.concatenate(numbers), np.concatenate(points)


def _elements_4(section: Section, groups: dict[tuple[int, int], list[int]]) -> list[Block]:
    cursor, blocks = Cursor(section), []
    for _ in range(cursor.take(4, "size")[0]):
        dimension, entity, code = cursor.take(3, "int").tolist()
        (shape, node_count), count = _element_type(code), cursor.count()
        table = cursor.take(count * (1 + node_count), "size").reshape(count, 1 + node_count)
        for tag in groups.get((dimension, entity)) or [0]:
            blocks.append(Block(shape, table[:, 1:], np.full(count, tag or UNTAGGED), table[:, 0]))
    cursor.finish()
    return blocks


def _index_nodes(blocks: list[Block], node_numbers: NDArray[np.int64]) -> list[Block]:
    """Turn node numbers, which may have gaps and any order, into indices; -1 if there is none."""
    order = np.argsort(node_numbers)
    known = node_numbers[order]
    if not known.size:
        raise InputError("there are no nodes; mesh the model before saving it")
    if (twice := known[1:][np.diff(known) == 0]).size:
        raise InputError(f"node {twice[0]} is defined twice")
    indexed = []
    for block in blocks:
        at = np.searchsorted(known, block.nodes).clip(max=len(known) - 1)
        indexed.append(replace(block, nodes=np.where(known[at] == block.nodes, order[at], -1)))
    return indexed

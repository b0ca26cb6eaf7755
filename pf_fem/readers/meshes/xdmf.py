"""XDMF as meshio, DOLFIN and DOLFINx write it: one grid with cell data, or a grid for each tag."""

import math
import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.meshes.arrays import Share
from pf_fem.readers.meshes.elements import SHAPES, UNTAGGED, Block, Elements
from pf_fem.readers.meshes.tags import choose_tags, is_whole
from pf_fem.readers.meshes.text import parse_numbers, read_bytes, refuse_xml_links
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError

SHAPE_OF_NAME = {
    "polyv": "point", "polyl": "interval", "edge": "interval", "tri": "triangle",
    "quad": "quadrilateral", "tet": "tetrahedron", "pyr": "pyramid", "wed": "prism",
    "hex": "hexahedron",
}  # fmt: skip
MIXED = {  # No count here means that the record gives one.
    1: ("point", None), 2: ("interval", None), 4: ("triangle", 3), 5: ("quadrilateral", 4),
    6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6), 9: ("hexahedron", 8),
    34: ("interval", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6), 37: ("quadrilateral", 8),
    38: ("tetrahedron", 10), 39: ("pyramid", 13), 40: ("prism", 15), 41: ("prism", 18),
    48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27),
}  # fmt: skip
FACET_FILES = ["{}_facets", "{}_facet", "{}_boundaries", "{}_facet_region", "facet_{}", "{}_mf"]


class _File(NamedTuple):
    path: Path
    share: Share | None


def read_xdmf(path: Path, share: Share | None = None) -> Elements:
    """With a `share`, only that block of each array is read, and nodes count among all points.

    A file that cannot be read in blocks then raises `InputError`, sound though it may be.
    """
    elements = Elements(np.empty((0, 3), np.float32), [])
    elements.blocks = _read_grids(_File(path, share), elements)
    dimension = max((block.dimension for block in elements.blocks), default=0)
    if any(block.dimension == dimension - 1 for block in elements.blocks):
        return elements

    stem = path.stem.removesuffix("_domain")
    names = [form.format(stem) for form in FACET_FILES] + (["mf", "mt"] if stem == "mesh" else [])
    for beside in (path.with_stem(name) for name in names):
        if beside.is_file():
            try:
                blocks = _read_grids(_File(beside, share), elements)
            except InputError as error:
                raise InputError(error.problem, beside.name) from None
            if facets := [block for block in blocks if block.dimension == dimension - 1]:
                elements.blocks += facets
                elements.notes.append(f"The boundaries come from {beside.name}.")
                break
    return elements


def _read_grids(file: _File, elements: Elements) -> list[Block]:
    """The blocks of one file. Its points and notes are added to `elements`."""
    markup = read_bytes(file.path)
    refuse_xml_links(markup)
    try:
        # The text is UTF-8 by now if it was UTF-16, whatever it declares.
        root = ElementTree.fromstring(
            re.sub(rb"(?i)utf-(16|32)", b"utf-8", markup.lstrip(), count=1)
        )
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"the XML is damaged or cut short ({error})") from None
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain)]
    if not grids or grids[0].find("Geometry") is None:
        raise InputError("there is no grid with a Topology and a Geometry")

    blocks: list[Block] = []
    sets: list[tuple[Element, list[Block]]] = []
    marked_by: dict[tuple[int, int], str] = {}
    for grid in grids:
        geometry = grid.find("Geometry")
        if geometry is None or geometry.find("DataItem") is None:  # It refers to the first grid's.
            geometry = grids[0].find("Geometry")
        start, end = _add_points(elements, _points(geometry, file))
        _require_blocks(file, not start and grid.find("Set") is None)

        parts = _topology(grid.findall("Topology")[0], file)
        arrays = {
            attribute.get("Name", ""): _array(attribute, file)
            for attribute in grid.findall("Attribute")
            if attribute.get("Center", "").lower() == "cell"
        }
        if grid is not grids[0]:  # DOLFINx does not declare its tags to be integers.
            arrays = {name: a.astype(int) if is_whole(a) else a for name, a in arrays.items()}
        tags = choose_tags(arrays, sum(len(part.nodes) for part in parts), elements.notes)
        for part in parts:
            nodes = np.where((part.nodes >= 0) & (part.nodes < end - start), part.nodes + start, -1)
            nodes = part.nodes if file.share else nodes
            blocks.append(replace(part, nodes=nodes, tags=tags[part.numbers]))
            name = grid.get("Name", "")
            for tag in set(np.unique(blocks[-1].tags).tolist()) - {UNTAGGED}:
                if (other := marked_by.setdefault((part.dimension, tag), name)) != name:
                    elements.notes.append(f"Group {tag} joins those of {other!r} and {name!r}.")
        sets += [(group, blocks[len(blocks) - len(parts) :]) for group in grid.findall("Set")]
    for group, own in sets:
        blocks += _set(group, own, blocks, elements, file)
    return blocks


def _set(
    group: Element, own: list[Block], blocks: list[Block], elements: Elements, file: _File
) -> list[Block]:
    """A named set of a grid's `own` cells, as a group whose number no other block has."""
    name, kind = group.get("Name", ""), group.get("SetType", group.get("Type", "Node"))
    if kind.lower() != "cell":
        elements.notes.append(f"Ignored the {kind} set {name!r}: only sets of cells are groups.")
        return []
    members = _array(group, file).ravel()
    if not np.isin(members, np.arange(sum(len(block.nodes) for block in own))).all():
        raise InputError(f"the set {name!r} names a cell that is not in its grid")
    number = 1 + max(int(block.tags.max(initial=0)) for block in blocks)
    number = next((tag for (_, tag), other in elements.names.items() if other == name), number)
    parts = []
    for block in own:
        if (inside := np.isin(block.numbers, members)).any():
            tags = np.full(inside.sum(), number)
            parts.append(Block(block.shape, block.nodes[inside], tags, block.numbers[inside]))
            elements.names |= {(block.dimension, number): name} if name else {}
    return parts


def _grids(parent: Element) -> list[Element]:
    """The grids that have a topology. Of a time series, only the first counts."""
    grids, series = [], []
    for grid in parent.findall("Grid"):
        if grid.find("Topology") is not None:
            grids.append(grid)
        elif grid.get("CollectionType") == "Temporal":
            series += _grids(grid)
        else:
            grids += _grids(grid)
    return grids or series[:1]


def _add_points(elements: Elements, points: NDArray[np.float64]) -> tuple[int, int]:
    """The range of indices that `points` get. Most grids only repeat the first grid's points."""
    if np.array_equal(elements.points[: len(points)], points):
        return 0, len(points)
    elements.points = np.r_[elements.points, points]
    return len(elements.points) - len(points), len(elements.points)


def _points(geometry: Any, file: _File) -> NDArray[np.float64]:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"the geometry type {kind!r} is not supported; use XY or XYZ")
    points = _rows(_array(geometry, file), len(kind), "Geometry")
    return np.pad(points, [(0, 0), (0, 3 - len(kind))])


def _topology(topology: Element, file: _File) -> list[Block]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    shape = next((shape for name, shape in SHAPE_OF_NAME.items() if kind.startswith(name)), None)
    if shape is None and kind != "mixed":
        raise InputError(f"the topology type {kind!r} is not supported; save unstructured cells")
    _require_blocks(file, shape is not None)
    data = _array(topology, file)
    if not is_whole(data):
        raise InputError("the Topology must hold whole numbers")
    data = data.astype(np.int64)
    if shape is None:
        return _mixed(data.ravel())

    size = re.search(r"\d+", topology.get("NodesPerElement", kind))
    nodes = _rows(data, max(int(size[0]) if size else 0, SHAPES[shape][1]), "Topology")
    if kind == "polyline" and nodes.shape[1] > 2:
        raise InputError("polylines of more than two nodes are not supported")
    if order := topology.get("Order"):
        corners = parse_numbers(order.encode(), np.int64)
        if sorted(corners) != list(range(nodes.shape[1])):
            raise InputError(f"the Order {order!r} must name each node of a cell once, from 0")
        nodes = nodes[:, corners]
    nodes -= int(topology.get("BaseOffset", 0))
    return [Block(shape, nodes, np.full(len(nodes), UNTAGGED), np.arange(len(nodes)))]


def _mixed(data: NDArray[np.int64]) -> list[Block]:
    """Each record is a type, a node count for points and lines only, and the nodes."""
    records: dict[tuple[str, int], list[tuple[int, int]]] = {}
    view, position, number = data.data, 0, 0
    while position < len(view):
        if view[position] not in MIXED:
            raise InputError(f"element {number} has the unsupported XDMF type {view[position]}")
        shape, size = MIXED[view[position]]
        position += 1 if size else 2
        size = size or SHAPES[shape][1]
        if position + size > len(view) or (size < 3 and view[position - 1] != size):
            raise InputError(f"element {number} has the wrong number of nodes")
        records.setdefault((shape, size), []).append((position, number))
        position, number = position + size, number + 1
    blocks = []
    for (shape, size), found in records.items():
        starts, numbers = np.array(found).T
        nodes = data[starts[:, None] + np.arange(size)]
        blocks.append(Block(shape, nodes, np.full(len(nodes), UNTAGGED), numbers))
    return blocks


def _rows(data: NDArray[Any], width: int, what: str) -> NDArray[Any]:
    if data.size % width or data.shape[1:] not in ((), (width,)):
        raise InputError(f"the {what} has shape {data.shape}, but its type needs rows of {width}")
    return data.reshape(-1, width)


def _array(parent: Element, file: _File) -> NDArray[Any]:
    """The numbers of an element's DataItem."""
    item = parent.find("DataItem")
    if item is None or "Reference" in item.attrib or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError(f"the {parent.tag} needs a plain DataItem, not a reference or a formula")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "HDF":
        values = _dataset(text, *file)
        _require_blocks(file, values.ndim == 2 or parent.tag == "Attribute")
        return values
    _require_blocks(file, False)
    if storage != "XML":
        raise InputError(f"data in the format {storage!r} is not supported; save it as HDF5")
    try:
        values = parse_numbers(text.encode(), np.float64)
        shape = parse_numbers(item.get("Dimensions", "").encode(), np.int64).tolist()
    except InputError as error:
        raise InputError(f"in the DataItem of the {parent.tag}, {error}") from None
    if values.size != math.prod(shape):
        raise InputError(f"the {parent.tag} has {values.size} numbers for dimensions {shape}")
    whole = "Int" in item.get("NumberType", item.get("DataType", "")) and is_whole(values)
    return values.reshape(shape).astype(np.int64 if whole else np.float64)


def _require_blocks(file: _File, possible: bool) -> None:
    if file.share and not possible:
        raise InputError("it cannot be read in blocks")


def _dataset(address: str, path: Path, share: Share | None) -> NDArray[Any]:
    h5py = import_with_own_hdf5("h5py")

    name, _, dataset = address.rpartition(":")
    file = path.parent / name
    if not file.is_file():  # The pair of files was moved, perhaps from Windows.
        file = path.parent / PureWindowsPath(name).name
    if not file.is_file():
        raise InputError(f"its data file {name!r} is missing; keep the two files together")
    try:
        with h5py.File(file, "r", locking=False) as store:
            return np.asarray(store[dataset][share.of(len(store[dataset])) if share else ()])
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"cannot read {dataset!r} from {file.name}: {error}") from None

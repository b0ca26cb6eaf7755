"""Exodus II meshes of standard cells. Element blocks are regions, and side sets are boundaries."""

from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.readers.meshes.elements import SHAPES, UNTAGGED, Block, Elements
from pf_fem.support.environment import import_with_own_hdf5
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Indices

SHAPE_OF_TYPE = {
    "SPH": "point", "CIR": "point", "BAR": "interval", "BEA": "interval", "TRU": "interval",
    "EDG": "interval", "TRI": "triangle", "QUA": "quadrilateral", "SHE": "quadrilateral",
    "TET": "tetrahedron", "PYR": "pyramid", "WED": "prism", "HEX": "hexahedron",
}  # fmt: skip
SIDES = {
    "point": "",
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "pyramid": "014 124 234 043 0321",
    "prism": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}
"""The corners of each side, a digit a corner, in the order in which Exodus numbers the sides."""
SHAPE_OF_SIDE = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


def read_exodus(path: Path) -> Elements:
    netcdf = import_with_own_hdf5("netCDF4")
    try:
        # From memory, so that a file which is cut short is an error, and not a run of zeros.
        with netcdf.Dataset("mesh", memory=path.read_bytes()) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            return _elements(file)
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, AttributeError) as error:
        raise InputError(f"the file is damaged or cut short ({error})") from None


def _elements(file: Any) -> Elements:
    if "num_nodes" not in file.dimensions or "eb_prop1" not in file.variables:
        raise InputError(
            "this NetCDF or HDF5 file is not an Exodus mesh; if it belongs to an XDMF mesh, name "
            "the .xdmf file that describes it"
        )
    axes = [file[name][:] for name in ("coordx", "coordy", "coordz") if name in file.variables]
    points = np.transpose(axes or file["coord"][:])
    elements = Elements(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), [])

    cells, first = [], 1
    for position, number, name in _groups(file, "eb"):
        if variable := _connectivity(file, position, name or number):
            kind, nodes = variable.elem_type.upper(), variable[:].astype(np.int64) - 1
            shape = "interval" if nodes.shape[1] == 2 else SHAPE_OF_TYPE.get(kind[:3])
            if shape is None or nodes.shape[1] < SHAPES[shape][1]:
                raise InputError(f"block {name or number!r} has the unsupported cells {kind}")
            block = Block(shape, nodes, np.full(len(nodes), number), first + np.arange(len(nodes)))
            # The first two sides of a shell are its faces.
            shell = "SHELL" in kind or (shape == "triangle" and points.shape[1] == 3)
            faces = ["0123"[: SHAPES[shape][1]]] * 2 if shell and block.dimension == 2 else []
            cells.append((block, name, faces + SIDES[shape].split()))
            first += len(nodes)

    dimension = max((block.dimension for block, _, _ in cells), default=0)
    side_sets = _groups(file, "ss")
    for block, name, _ in cells:
        number = int(block.tags[0])
        if block.dimension < dimension and any(number == other for _, other, _ in side_sets):
            block.tags[:] = UNTAGGED
            elements.notes.append(f"Ignored block {number}, whose number a side set has too.")
        elif name:
            elements.names[block.dimension, number] = name
        elements.blocks.append(block)
    for position, number, name in side_sets:
        if f"elem_ss{position}" in file.variables:
            owners, sides = (file[f"{key}_ss{position}"][:] for key in ("elem", "side"))
            found = [
                part
                for block, _, corners in cells
                for part in _sides(block, corners, owners, sides, number)
            ]
            if sum(len(part.nodes) for part in found) != len(owners):
                raise InputError(f"side set {name or number!r} names a side that no element has")
            elements.blocks += [part for part in found if part.dimension < dimension]
            elements.names |= {(dimension - 1, number): name} if name else {}
    if node_sets := [repr(name or number) for _, number, name in _groups(file, "ns")]:
        listed = ", ".join(node_sets[:10])
        elements.notes.append(f"Ignored the node sets ({listed}): a boundary needs a side set.")
    return elements


def _groups(file: Any, prefix: str) -> list[tuple[int, int, str]]:
    """The position from 1, the number and the name of each block or set."""
    if f"{prefix}_prop1" not in file.variables:
        return []
    numbers = file[f"{prefix}_prop1"][:].tolist()
    names = [""] * len(numbers)
    if f"{prefix}_names" in file.variables:
        rows = (row.tobytes().partition(b"\0")[0] for row in file[f"{prefix}_names"][:])
        names = [row.decode(errors="replace").strip() for row in rows]
    return list(zip(range(1, len(numbers) + 1), numbers, names, strict=True))


def _connectivity(file: Any, position: int, label: str | int) -> Any:
    """A block's variable of nodes, or None if the block is empty."""
    if {f"facconn{position}", f"ebepecnt{position}"} & file.variables.keys():
        raise InputError(
            f"block {label!r} holds polyhedra or polygons (NFACED or NSIDED), as meshes for ATS "
            "do, and only standard cells can be used. Export it with standard cells, or apply "
            "ParaView's Tetrahedralize filter and save the result as .vtu"
        )
    variable = file.variables.get(f"connect{position}")
    return variable if variable is not None and variable.size else None


def _sides(
    block: Block, corners: list[str], owners: Indices, sides: Indices, number: int
) -> list[Block]:
    """The part of a side set that belongs to one block of elements."""
    inside = (owners >= block.numbers[0]) & (owners <= block.numbers[-1])
    parts = []
    for side, digits in enumerate(corners, 1):
        chosen = owners[inside & (sides == side)].astype(np.int64)
        nodes = block.nodes[chosen - block.numbers[0]][:, [int(digit) for digit in digits]]
        parts.append(Block(SHAPE_OF_SIDE[len(digits)], nodes, np.full(len(nodes), number), chosen))
    return parts

"""`fields.xdmf`: one time series on one grid, which opens at any moment of the run.

Each snapshot is an HDF5 file of its own, with cells in their original order. The index ends in a
padded XML processing instruction. A new entry is written inside that, where readers ignore it, and
is then revealed by blanking the eight bytes that open the instruction, which no kill can split.
"""

from html import escape
from pathlib import Path

import numpy as np

from pf_fem.equations.model import Model
from pf_fem.mesh.flat import centroids
from pf_fem.results.blocks import Block, write_hdf5
from pf_fem.results.files import replace_file, write_at, writing
from pf_fem.support.parallel import Ordering, together

TOPOLOGIES = {
    # XDMF's name, and its order of corners in terms of DOLFINx's.
    "interval": ("Polyline", [0, 1]),
    "triangle": ("Triangle", [0, 1, 2]),
    "quadrilateral": ("Quadrilateral", [0, 1, 3, 2]),
    "tetrahedron": ("Tetrahedron", [0, 1, 2, 3]),
    "hexahedron": ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
_SPARE = b"<?spare "
_TAIL = b"</Grid>\n</Domain>\n</Xdmf>\n"


def snapshot_name(number: int) -> str:
    """The file of a snapshot, from the result folder."""
    return f"fields/{number:06d}.h5"


class FieldWriter:
    """Continues the series that has the snapshots at `times`, if any. All ranks."""

    def __init__(self, folder: Path, model: Model, times: list[float]) -> None:
        self._folder, self._model, self.times = folder, model, times
        domain = model.domain
        self._comm, self._path = domain.comm, folder / "fields.xdmf"
        self._topology, order = TOPOLOGIES[domain.mesh.topology.cell_name()]
        nodes = domain.mesh.geometry
        original = np.asarray(nodes.input_global_indices)
        owned_nodes = nodes.index_map().size_local
        node_order = Ordering(self._comm, original[:owned_nodes])
        self._points, self._corners = node_order.total, len(order)
        if not times:
            owned = domain.geometry.owned
            corners = original[_right_handed(model)[:, order]]
            blocks = {
                "points": Block.ordered(node_order, nodes.x[:owned_nodes]),
                "cells": Block.ordered(domain.ordering, corners),
                "material": Block.ordered(
                    domain.ordering, model.timetable.first_material()[:owned]
                ),
                "depth": Block.ordered(domain.ordering, domain.depth(centroids(domain.geometry))),
            }
            if model.stages:
                stages = model.timetable.material[:, :owned].T
                stages = np.where(stages == model.timetable.absent, np.int32(-1), stages)
                blocks["stages"] = Block.ordered(domain.ordering, np.ascontiguousarray(stages))
            write_hdf5(self._comm, folder / "fields/mesh.h5", blocks)
        self._is_vector = dict.fromkeys(("temperature", "liquid_fraction", "enthalpy"), False)
        for process in model.processes:
            self._is_vector |= {name: array.ndim > 1 for name, array in process.outputs().items()}
        self._is_vector["heat_flux"] = True
        self._cells, self._free, self._room = domain.ordering.total, 0, 0
        if times:
            self._rewrite(spare=True)

    def write(self, time: float) -> None:
        """Add the model's present state."""
        domain, arrays = self._model.domain, self._model.outputs()
        owned = domain.geometry.owned
        blocks = {
            name: Block.ordered(domain.ordering, rows[:owned]) for name, rows in arrays.items()
        }
        write_hdf5(self._comm, self._folder / snapshot_name(len(self.times)), blocks)
        self.times.append(time)
        entry = self._entry(len(self.times) - 1) + _SPARE
        if len(entry) > self._room:
            self._rewrite(spare=True)
            return
        with together(self._comm), writing(self._path):
            if self._comm.rank == 0:
                with self._path.open("r+b", buffering=0) as file:
                    write_at(file.fileno(), entry, self._free + len(_SPARE))
                    write_at(file.fileno(), b" " * len(_SPARE), self._free)
        self._free, self._room = self._free + len(entry), self._room - len(entry)

    def close(self) -> None:
        """Drop the padding."""
        self._rewrite(spare=False)

    def _rewrite(self, spare: bool) -> None:
        """Write the index anew. The room doubles each time, so the cost a snapshot is constant."""
        names = "".join(
            f'<Information Name="material {number}" Value="{escape(name)}"/>\n'
            for number, name in enumerate(self._model.case.materials)
        )
        # ParaView's Xdmf3 readers crash unless the domain is the first thing in the file.
        text = _aligned(
            f'<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0">\n<Domain>\n{names}'
            '<Grid Name="ground" GridType="Collection" CollectionType="Temporal">'
        ) + b"".join(map(self._entry, range(len(self.times))))
        self._free, self._room = len(text), 2 * len(text) if spare else 0
        padding = _SPARE + b" " * self._room + b"?>\n" if spare else b""
        with together(self._comm):
            if self._comm.rank == 0:
                replace_file(self._path, text + padding + _TAIL)

    def _entry(self, number: int) -> bytes:
        cells, mesh, snapshot = self._cells, "fields/mesh.h5", snapshot_name(number)

        def item(file: str, name: str, shape: str, kind: str = "Float", size: int = 8) -> str:
            return (
                f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="{size}" '
                f'Format="HDF">{file}:/{name}</DataItem>'
            )

        def attribute(name: str, data: str, kind: str = "Scalar") -> str:
            return (
                f' <Attribute Name="{name}" AttributeType="{kind}" Center="Cell">{data}</Attribute>'
            )

        lasting = attribute("material", item(mesh, "material", f"{cells}", "Int", 4))
        lines = [
            '<Grid Name="ground" GridType="Uniform">',
            f' <Time Value="{float(self.times[number])!r}"/>',
            f' <Topology TopologyType="{self._topology}" NumberOfElements="{cells}" '
            f'NodesPerElement="{self._corners}">'
            f"{item(mesh, 'cells', f'{cells} {self._corners}', 'Int')}</Topology>",
            f' <Geometry GeometryType="XYZ">{item(mesh, "points", f"{self._points} 3")}</Geometry>',
            *(
                attribute(name, item(snapshot, name, f"{cells} 3"), "Vector")
                if is_vector
                else attribute(name, item(snapshot, name, f"{cells}"))
                for name, is_vector in self._is_vector.items()
            ),
            *([] if "material" in self._is_vector else [lasting]),
            attribute("depth", item(mesh, "depth", f"{cells}")),
            "</Grid>",
        ]
        return _aligned("\n".join(lines))


def _aligned(text: str) -> bytes:
    """Pad to whole words of eight bytes, so that the marker never straddles a page."""
    data = text.encode()
    return data + b" " * (-(len(data) + 1) % 8) + b"\n"


def _right_handed(model: Model) -> np.ndarray:
    """The owned cells' corners, mirrored where VTK would find a negative volume."""
    geometry = model.domain.geometry
    shapes = geometry.shapes
    vertices, dimension = shapes.vertices[: geometry.owned].copy(), shapes.dimension
    if dimension > 1:
        corners = vertices.shape[1]
        axes = [1, 2, 4 if corners == 8 else 3][:dimension]
        edges = shapes.points[vertices[:, axes]] - shapes.points[vertices[:, :1]]
        mirrored = np.linalg.det(edges[:, :, :dimension]) < 0
        swap = [0, 2, 1, 3, 4, 6, 5, 7][:corners]
        vertices[mirrored] = vertices[mirrored][:, swap]
    return vertices

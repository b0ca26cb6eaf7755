"""VTK's XML unstructured grids, read by VTK itself."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pf_fem.readers.meshes.elements import SHAPES, Block, Elements
from pf_fem.readers.meshes.tags import choose_tags
from pf_fem.readers.meshes.text import read_bytes, refuse_xml_links
from pf_fem.support.errors import InputError

CODES = {  # linear, quadratic, Lagrange
    "point": [1, 2],
    "interval": [3, 21, 35, 68],
    "triangle": [5, 22, 34, 69],
    "quadrilateral": [8, 9, 23, 28, 30, 70],
    "tetrahedron": [10, 24, 71],
    "pyramid": [14, 27, 37, 74],
    "prism": [13, 26, 31, 32, 73],
    "hexahedron": [11, 12, 25, 29, 33, 72],
}
SHAPE_OF_CODE = {code: shape for shape, codes in CODES.items() for code in codes}
PIXEL, VOXEL = 8, 11
PLAIN_LINES_AND_POLYGONS = {(4, 2): "interval", (7, 3): "triangle", (7, 4): "quadrilateral"}


def read_vtu(path: Path) -> Elements:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    grid = _load(path)
    if not grid.GetNumberOfCells():
        raise InputError("there are no cells")
    try:
        codes = vtk_to_numpy(grid.GetCellTypes())
    except TypeError:  # Older versions of VTK.
        codes = vtk_to_numpy(grid.GetCellTypesArray())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    connectivity = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    sizes = np.diff(offsets)

    data, notes = grid.GetCellData(), list[str]()
    found = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    tags = choose_tags({a.GetName(): vtk_to_numpy(a) for a in found}, len(sizes), notes)

    blocks = []
    kinds = sizes * 256 + codes
    for kind in np.unique(kinds).tolist():
        (size, code), rows = divmod(kind, 256), np.flatnonzero(kinds == kind)
        shape = SHAPE_OF_CODE.get(code) or PLAIN_LINES_AND_POLYGONS.get((code, size))
        if shape is None or size < SHAPES[shape][1] or (code < 21 and size > SHAPES[shape][1] > 1):
            raise InputError(
                f"element {rows[0]} has VTK cell type {code} and {size} nodes, which is not "
                "supported; ParaView's Tetrahedralize filter converts polygons and polyhedra"
            )
        order = np.array([0, 1, 3, 2, 4, 5, 7, 6])[:size] if code in (PIXEL, VOXEL) else range(size)
        blocks.append(Block(shape, connectivity[offsets[rows, None] + order], tags[rows], rows))
    points = vtk_to_numpy(grid.GetPoints().GetData())
    return Elements(points, blocks, notes=notes)


def _load(path: Path) -> Any:
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    markup = read_bytes(path).partition(b"<AppendedData")[0]
    refuse_xml_links(markup)
    if not re.search(rb"<VTKFile[^>]*\stype\s*=\s*.UnstructuredGrid", markup):
        raise InputError(
            "this VTK file is not a single unstructured grid; in ParaView apply Merge Blocks or "
            "Append Datasets, and save the result as .vtu"
        )
    # VTK does not raise: it prints its complaints and hands over what it has read so far.
    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    if error := re.search(r"ERROR: .*\n.*?\): (.*)", complaints.GetOutput()):
        raise InputError(f"the file is damaged or cut short (VTK: {error[1].strip()[:200]})")
    return reader.GetOutput()

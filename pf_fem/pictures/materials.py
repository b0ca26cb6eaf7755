"""The picture of `pf-fem check`: the mesh, with its edges and its materials."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from pf_fem.pictures import grids, stages
from pf_fem.pictures.canvas import INK, legend, new_figure, palette_of, refuse_foreign, save
from pf_fem.pictures.views import MATTE, add_lines
from pf_fem.support.errors import RunError
from pf_fem.support.typing import Floats

if TYPE_CHECKING:
    from pf_fem.equations.model import Model


def draw_materials(model: "Model", path: Path) -> Path:
    """Draw the mesh of a `model` that lives on one rank."""
    from pf_fem.results.xdmf import TOPOLOGIES

    refuse_foreign(path)
    domain, names = model.domain, list(model.case.materials)
    shapes, material = domain.geometry.shapes, model.fields.cells.material
    nodes = shapes.vertices[:, TOPOLOGIES[domain.mesh.topology.cell_name()][1]]
    palette = palette_of(len(names))
    if domain.dimension == 1:
        axes = _column(shapes.points[nodes, 0], palette[material])
    elif domain.dimension == 2:
        axes = _plane(shapes.points[nodes, :2], palette[material], domain.axisymmetric)
    else:
        try:
            axes = _block(shapes.points, nodes, material, palette)
        except RunError as error:
            raise RunError(f"{error} Or check with --no-picture.") from None
    patches = [Patch(facecolor=colour, edgecolor=INK, linewidth=0.5) for colour in palette]
    columns = 1 + len(names) // 25
    legend(axes, patches, names, loc="upper left", bbox_to_anchor=(1.02, 1), ncols=columns)
    axes.set_title(f"{domain.cell_count:,} cells", loc="left", fontsize=11)
    return save(axes.figure, path)  # type: ignore[arg-type]


def _cells(axes: Axes, polygons: Any, colours: Floats) -> None:
    width = float(np.clip(25 / np.sqrt(len(polygons)), 0.05, 0.4))
    edges = 0.45 * colours
    axes.add_collection(PolyCollection(polygons, facecolors=colours, edgecolors=edges, lw=width))


def _column(ends: Floats, colours: Floats) -> Axes:
    """The cells beside their thickness; a strongly graded column gets a logarithmic depth."""
    depth = ends.max() - ends
    thickness = np.ptp(depth, axis=1)
    sizes, axes = new_figure(6.5, 5.5).subplots(1, 2, sharey=True, width_ratios=(2, 1))
    across = np.broadcast_to([0, 0, 1, 1], (len(depth), 4))
    _cells(axes, np.stack((across, depth[:, [0, 1, 1, 0]]), axis=-1), colours)
    sizes.scatter(thickness, depth.mean(axis=1), s=14, c=0.8 * colours)
    sizes.set(xlabel="cell thickness (m)", ylabel="depth (m)", xlim=(0, 1.1 * thickness.max()))
    if thickness.max() > 20 * thickness.min():
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(10 * thickness.min())))
        axes.yaxis.set_major_formatter("{x:g}")
    sizes.grid(alpha=0.3)
    axes.set(xlim=(0, 1), ylim=(depth.max(), 0), xticks=[])
    return axes


def _plane(polygons: Floats, colours: Floats, axisymmetric: bool) -> Axes:
    limits = np.column_stack((polygons.min(axis=(0, 1)), polygons.max(axis=(0, 1))))
    axes = stages.plane(limits, axisymmetric)[1]
    _cells(axes, polygons, colours)
    return axes


def _block(points: Floats, nodes: np.ndarray, material: np.ndarray, palette: Floats) -> Axes:
    """The block from outside, less its nearest corner if that hides a material."""
    kind = pv.CellType.TETRA if nodes.shape[1] == 4 else pv.CellType.HEXAHEDRON
    grid, shift = grids.localised(pv.UnstructuredGrid({kind: nodes}, points))
    grid.cell_data["material"] = material
    surface, centres = grids.skin(grid), grid.points[nodes].mean(axis=1)
    for hidden in np.setdiff1d(material, surface["material"])[:1]:
        x, y, _ = centres[material == hidden].mean(axis=0)
        nearer = (centres[:, 0] > x) & (centres[:, 1] < y)
        surface = grids.skin(grid.extract_cells(~nearer))
    with stages.block(grid, shift, stages.FRONT) as (axes, window):
        colours = (255 * palette[surface["material"]]).astype(np.uint8)
        window.add_mesh(surface, scalars=colours, rgb=True, preference="cell", **MATTE)
        add_lines(window, surface.extract_all_edges(), "#56616d", 1, stages.FRONT)
    return axes

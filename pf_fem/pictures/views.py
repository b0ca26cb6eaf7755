"""One snapshot as a figure: a section, a cut-away block, or the 0 °C surface."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from pf_fem.pictures import grids, stages, streamlines
from pf_fem.pictures.canvas import INK, Scale
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Floats

type Direction = str | Sequence[float]

OUTLINE = "#56616d"
MATTE: dict[str, Any] = {"ambient": 0.74, "diffuse": 0.34, "show_scalar_bar": False}


def section(grid: pv.UnstructuredGrid, limits: Floats, scale: Scale, axisymmetric: bool) -> Axes:
    """A 2D field with its 0 °C line, the outlines of its materials, and any streamlines."""
    local, shift = grids.localised(grids.present(grid))
    surface = grids.subdivided(local, "temperature")
    figure, axes = stages.plane(limits, axisymmetric)
    with stages.sheet(axes, limits - shift[:2, None]) as window:
        _paint(window, surface, scale, lighting=False, ambient=1.0, diffuse=0.0)
    streamlines.draw(axes, local, -shift, np.eye(3)[:2], limits)
    front = surface.contour([0.0], scalars="temperature")
    for lines, colour, width in ((grids.outlines(surface), OUTLINE, 0.7), (front, INK, 1.5)):
        if lines.n_cells:
            style: dict[str, Any] = {"colors": colour, "linewidths": width, "capstyle": "round"}
            axes.add_collection(LineCollection(list(grids.segments(lines) + shift[:2]), **style))
    scale.draw(figure, cax=stages.beside(axes))
    return axes


def cut_away(
    grid: pv.UnstructuredGrid,
    limits: Floats,
    scale: Scale,
    normal: Direction = "y",
    origin: Sequence[float] | None = None,
) -> Axes:
    """The block that lies behind a plane."""
    if isinstance(normal, str) and normal in ("x", "y", "z"):
        normal = np.eye(3)["xyz".index(normal)]
    facing = grids.numbers(normal, 3, "normal", '"x", "y", "z" or three numbers')
    if not 0 < np.linalg.norm(facing) < np.inf:
        raise InputError("needs a direction.", key="normal")
    eye = max(stages.FRONT, stages.SIDE, key=lambda eye: abs(eye @ facing))
    point = limits.mean(axis=1) if origin is None else grids.numbers(origin, 3, "origin", "a point")
    solid, whole, shift = _solid(grid, limits)
    facing = np.copysign(1, eye @ facing) * facing / np.linalg.norm(facing)
    ahead = (whole.points - (point - shift)) @ facing / whole.length
    if ahead.min() > -1e-6 or ahead.max() < -1e-6:
        raise InputError("puts the plane outside the mesh, or on its far side.", key="origin")

    def opened(block: pv.UnstructuredGrid) -> pv.PolyData:
        is_cut = ahead.max() > 1e-6
        return grids.skin(block.clip(normal=facing, origin=point - shift) if is_cut else block)

    if not (surface := opened(solid)).n_cells:
        raise InputError("has no ground behind the plane at that time.", key="time")
    with stages.block(surface if whole is solid else opened(whole), shift, eye) as (axes, window):
        _paint(window, surface, scale)
        add_lines(window, grids.outlines(surface), OUTLINE, 2, eye)
        for name in streamlines.flowing(solid):
            lines = streamlines.traced(solid, name, point - shift, facing)
            add_lines(window, lines, streamlines.FLUIDS[name][1], 2.5, eye)
        add_lines(window, surface.contour([0.0], scalars="temperature"), INK, 5, eye)
    scale.draw(axes.figure, cax=stages.beside(axes, 0.15, 0.75))
    return axes


def isosurface(grid: pv.UnstructuredGrid, limits: Floats, scale: Scale, deepest: float = 0) -> Axes:
    """The 0 °C surface coloured by depth, down to `deepest` (m), before the block's far walls."""
    solid, whole, shift = _solid(grid, limits)
    surface, front = grids.skin(solid), solid.contour([0.0], scalars="temperature")
    depths = (0.0, deepest)
    if front.n_cells and not deepest:
        least, most = front["depth"].min(), front["depth"].max()
        # A level front would show only its rounding errors.
        depths = (least, most) if least < 0.99 * most else (0.0, 2 * most)
    with stages.block(whole, shift, stages.FRONT) as (axes, window):
        _paint(window, surface, scale, culling="front")
        add_lines(window, surface.extract_feature_edges(feature_angle=50), OUTLINE, 2, stages.FRONT)
        if front.n_cells:
            colours = {"scalars": "depth", "cmap": "viridis_r", "clim": depths}
            window.add_mesh(
                front, smooth_shading=True, **colours, **MATTE | {"ambient": 0.55, "diffuse": 0.6}
            )
            add_lines(window, surface.contour([0.0], scalars="temperature"), INK, 3, stages.FRONT)
    scale.draw(axes.figure, cax=stages.beside(axes, 0.0, 0.46))
    if depths[1]:
        key = ScalarMappable(Normalize(*depths), "viridis_r")
        bar = axes.figure.colorbar(key, stages.beside(axes, 0.54, 0.46), label="depth of 0 °C (m)")
        bar.ax.invert_yaxis()
    if not front.n_cells:
        state = "thawed" if solid["temperature"].max() > 0 else "frozen"
        axes.text(1, 1, f"all {state}", transform=axes.transAxes, ha="right", va="top")
    return axes


def _solid(grid: pv.UnstructuredGrid, limits: Floats) -> tuple[Any, Any, Floats]:
    """Within `limits`: the ground that is there, and the whole mesh, which frames every stage."""
    local, shift = grids.localised(grid)
    there = grids.present(local)
    grids.move_to_nodes(there, "temperature", "depth")
    solid = grids.cropped(there, limits - shift[:, None])
    return solid, solid if there is local else grids.cropped(local, limits - shift[:, None]), shift


def _paint(window: pv.Plotter, surface: pv.PolyData, scale: Scale, **options: Any) -> None:
    colours = {"cmap": scale.colours, "n_colors": scale.colours.N, "clim": scale.levels[[0, -1]]}
    options |= {"smooth_shading": True, "split_sharp_edges": True}
    window.add_mesh(surface, scalars="temperature", **colours, **MATTE | options)


def add_lines(
    window: pv.Plotter, lines: pv.PolyData, colour: str, width: float, eye: Floats
) -> None:
    """Draw `lines` a little nearer to the `eye`, so that their surface cannot hide them."""
    if lines.n_cells:
        lifted = lines.translate(2e-3 * window.length * eye)
        window.add_mesh(lifted, color=colour, line_width=width, lighting=False)

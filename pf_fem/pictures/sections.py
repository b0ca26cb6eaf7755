"""The picture of a drawn section for `pf-fem check`: its cells, regions, lines and probes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from pf_fem.case.sections import Section
from pf_fem.mesh.sections.meshing import section_mesh
from pf_fem.pictures.canvas import INK, legend, literal, new_figure, refuse_foreign, save
from pf_fem.support.typing import Floats

if TYPE_CHECKING:
    from pf_fem.equations.model import Model

_FILLS = [*colormaps["Pastel2"](range(8)), *colormaps["Pastel1"](range(8))]
_STROKES = colormaps["tab10"]([3, 0, 2, 4, 1, 9, 6, 5, 8])
WIDTH = 10.0
"""Inches."""


def draw_section(model: "Model", section: Section, probes: dict[str, Floats], path: Path) -> Path:
    """The whole `section` of a `model` on one rank, and below it the part with the most detail."""
    refuse_foreign(path)
    mesh = section_mesh(section)
    points = mesh.points[:, [0, -1]]
    near = mesh.points[mesh.cells[:, 0], 1] == 0 if section.extrude else slice(None)
    polygons = points[mesh.cells[near][:, [0, 1, 3, 2]]]

    kind, names = np.zeros(len(mesh.cells), int), list(section.regions)
    for number, region in enumerate(mesh.regions):
        kind[region.members] = number
    if any(material.depth for material in model.case.materials.values()):
        kind[model.domain.original_cells] = model.fields.cells.material
        names = [*model.case.materials, "not yet placed"]
    fills = np.array(_FILLS)[np.arange(len(names)) % len(_FILLS), :3]
    lines = {one.name: points[one.members[:, :2]] for one in mesh.boundaries if one.members.size}
    strokes = _STROKES[np.arange(len(lines)) % len(_STROKES)]

    windows = _windows(section, points)
    heights = [min(WIDTH * np.ptp(window[1]) / np.ptp(window[0]), 6) + 0.7 for window in windows]
    figure = new_figure(WIDTH + 2.5, sum(heights) + 0.4)
    panels = figure.subplots(len(windows), squeeze=False, height_ratios=heights)[:, 0]
    radial, up = model.domain.axisymmetric, model.domain.axes[-1]
    for axes, window in zip(panels, windows, strict=True):
        colours = fills[kind[near]]
        axes.add_collection(PolyCollection([*polygons], fc=colours, ec=0.55 * colours, lw=0.3))
        for segments, colour in zip(lines.values(), strokes, strict=True):
            axes.add_collection(
                LineCollection([*segments], colors=[colour], lw=2, capstyle="round")
            )
        _mark(axes, probes, unlabelled=None if axes is panels[-1] else windows[-1])
        axes.set(xlim=window[0], ylim=window[1], aspect="equal")
        axes.set(xlabel="radius (m)" if radial else "x (m)", ylabel=f"{up} (m)")
        axes.ticklabel_format(useOffset=False, style="plain")
    for window in windows[1:]:
        frame = Rectangle(tuple(window[:, 0]), *np.ptp(window, axis=1), fill=False, ec=INK, ls="--")
        panels[0].add_patch(frame)

    present = np.unique(kind)
    handles: list[Any] = [Patch(facecolor=fills[n], edgecolor=INK, lw=0.5) for n in present]
    handles += [Line2D([], [], color=colour, lw=2) for colour in strokes]
    labels = [*(names[n] for n in present), *map(str, lines)]
    legend(figure, handles, labels, loc="outside right upper", ncols=1 + len(labels) // 30)
    drawn_out = f", drawn out to {section.extrude.length:g} m along y" if section.extrude else ""
    panels[0].set_title(f"{len(mesh.cells):,} cells{drawn_out}", loc="left", fontsize=11)
    return save(figure, path)


def _windows(section: Section, points: Floats) -> list[Floats]:
    """The limits, as (axes, ends), of the whole and of any detail that is worth a closer look."""
    whole = np.column_stack((points.min(axis=0), points.max(axis=0)))
    corners = np.array([corner for one in section.regions.values() for corner in one.polygon])
    inner = corners[(corners[:, 0] > whole[0, 0]) & (corners[:, 0] < whole[0, 1])]
    around = [
        np.add(pipe.centre, side * pipe.radius)
        for pipe in section.pipes.values()
        for side in (-8, 8)
    ]
    detail = np.vstack([inner, *around])
    margin = 0.02 * np.ptp(whole, axis=1).max() * np.array([-1, 1])
    if not len(detail):
        return [whole + margin]
    close = np.column_stack((detail.min(axis=0), detail.max(axis=0)))
    close += 0.12 * np.ptp(close, axis=1).max() * np.array([-1, 1]) + margin / 2
    close = np.clip(close, *(whole + margin / 2).T[:, :, None])
    is_closer = (np.ptp(close, axis=1) < 0.7 * np.ptp(whole, axis=1)).all()
    return (
        [whole + margin, close] if is_closer and np.ptp(close, axis=1).all() else [whole + margin]
    )


def _mark(axes: Axes, probes: dict[str, Floats], unlabelled: Floats | None) -> None:
    """Dots, with names except within the window that a closer view shows."""
    for name, (x, y) in probes.items():
        axes.plot(x, y, "o", color=INK, markeredgecolor="white", markersize=6)
        if unlabelled is None or not (np.clip([x, y], *unlabelled.T) == [x, y]).all():
            box = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
            axes.annotate(
                literal(name), (x, y), (6, 3), textcoords="offset points", size=8, bbox=box
            )

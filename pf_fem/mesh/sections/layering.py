"""The nodes on a section's edges, and those that make flat cells under its surface.

Heat moves up and down there, so wide cells lose little, and a tenth as many will do. They have to
be rectangles: a flat triangle stores heat as poorly as one that is as thick as it is wide. So their
nodes stand in vertical columns, which also cut both sides of a thin layer at the same places.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from pf_fem.mesh.sections.drawing import Drawing
from pf_fem.mesh.sections.plane import Points, Segments, divide
from pf_fem.mesh.sections.sizes import FLAT, Columns, Sizes
from pf_fem.support.typing import Floats, Mask


class Nodes(NamedTuple):
    """Those that the mesh must have. Within the `columns` it has no others."""

    on_edges: list[Points]
    """From the start of each edge to its end."""
    in_faces: list[Points]
    columns: Columns
    sizes: Sizes
    """For the cells that are left to fill."""


def place_nodes(drawing: Drawing, sizes: Sizes) -> Nodes:
    """Divide the edges, and stand columns of nodes wherever cells are to be flat."""
    flat = (sizes.wide * FLAT > sizes.thin) & _is_gentle(sizes.sources)
    x = _columns(sizes, sizes.sources.pick(flat))
    gaps = np.diff(x, prepend=np.nan), np.diff(x, append=np.nan)
    columns = Columns(x, np.fmax(*gaps), sizes)
    crossings = x[:, None] + 1j * drawing.edges.heights(x)
    on_edges = []
    for number, (start, end) in enumerate(zip(*drawing.edges, strict=True)):
        if not _is_gentle(Segments(start, end)):
            on_edges.append(divide(start, end, sizes.thickness))
            continue
        (met,) = np.nonzero(np.isfinite(crossings[:, number]))
        points = crossings[met, number]
        clear = np.minimum(abs(points - start), abs(points - end)) > 0.3 * np.fmin(*gaps)[met]
        points = points[clear & columns.hold(points)]
        stops = [start, *points[:: 1 if start.real < end.real else -1], end]
        pieces = [divide(*pair, sizes.width)[1:] for pair in pairwise(stops)]
        on_edges.append(np.concatenate([[start], *pieces]))

    inner = [np.zeros(0, complex)]
    for column in crossings:
        for pair in pairwise(np.unique(column[np.isfinite(column)])):
            points = divide(*pair, sizes.thickness)[1:-1]
            inner.append(points[columns.hold(points)])
    points = np.concatenate(inner)
    clearance = shapely.distance(shapely.points(points.real, points.imag), drawing.edges.as_lines())
    points = points[clearance > 0.45 * sizes.thickness(points)]
    in_faces = [points[shapely.contains_xy(f, points.real, points.imag)] for f in drawing.faces]

    # Where close columns end, the cells must grow from their width, and not leap from it.
    spacing = np.interp(points.real, x, columns.spacing) if x.size else x
    last = sizes.thickness(points) * (1 + 2 * sizes.growth.max(initial=0)) > FLAT * spacing
    ends = last & (sizes.width(points) > 1.5 * spacing)
    beyond = sizes.including(
        Segments(points[ends], points[ends]), sizes.growth.max(), spacing[ends]
    )
    return Nodes(on_edges, in_faces, columns, beyond)


def _is_gentle(segments: Segments) -> Mask:
    span = segments.end - segments.start
    return np.abs(span.imag) < 1.01 * np.abs(span.real)


def _columns(sizes: Sizes, layers: Segments) -> Floats:
    """The x of each column: one through each corner of the `layers`, and enough between."""
    if not layers.start.size:
        return np.zeros(0)

    def spacing(x: Points) -> Floats:
        heights = layers.heights(x.real)
        which, layer = np.nonzero(np.isfinite(heights))
        least = np.full(x.size, sizes.wide.max())
        np.minimum.at(least, which, sizes.width(x.real[which] + 1j * heights[which, layer]))
        # Around a pipe the cells are smaller still, but not flat.
        return np.maximum(least, min(sizes.thin[sizes.wide > 0].min(), sizes.largest))

    corners = np.unique(np.concatenate(layers).real)
    stops, least = [corners[0]], sizes.thin[sizes.wide > 0].min() / 2
    for corner in corners[1:-1]:
        if min(corner - stops[-1], corners[-1] - corner) > least:
            stops.append(corner)
    pieces = [divide(*pair, spacing)[1:].real for pair in pairwise([*stops, corners[-1]])]
    return np.concatenate([stops[:1], *pieces])

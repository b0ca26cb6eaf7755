"""From polygons, lines and pipes that may overlap to faces that fit together, edge to edge.

A place is the complex number x + iy.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from pf_fem.case.sections import Pipe, Section
from pf_fem.mesh.sections.plane import Points, Segments, as_pairs, as_points, describe
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Indices, Mask

SNAP = 0.9e-3
"""Places closer than this (m) are the same, so that coordinates may be rounded to millimetres."""
SLIT = 0.05
"""A notch narrower than this (m) is taken for a mistake."""
VAST = 5000.0
"""A section larger than this (m) may have been drawn in millimetres."""
OUTSIDE = -1


@dataclass
class Drawing:
    """Faces that each lie in one region, and the straight edges between them."""

    faces: list[Any]
    region: Indices
    """Of each face."""
    edges: Segments
    beside: Indices
    """(edges, 2): the face on the left of each edge, and that on its right or OUTSIDE."""
    loops: list[list[Indices]]
    """The outline of each face and then its holes, as edges from 1, negative if run backwards."""
    tolerance: float
    boundaries: dict[str, Mask] = field(default_factory=dict)
    """The edges of each line and pipe."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def draw(section: Section) -> Drawing:
    """Lay the regions over each other, cut out the pipes, and find the edges of each boundary."""
    rings = {f"regions.{name}": _closed(one.polygon) for name, one in section.regions.items()}
    corners = np.concatenate(list(rings.values()))
    extent = max(np.ptp(corners.real), np.ptp(corners.imag))
    rings |= {f"pipes.{name}": _ring(one, section.refine) for name, one in section.pipes.items()}
    lines = [(name, as_points(p)) for name, one in section.boundaries.items() for p in one.pieces]
    tolerance = min(SNAP, 1e-4 * extent, *(pipe.radius / 200 for pipe in section.pipes.values()))
    paths = _snapped([*rings.values(), *(path for _, path in lines)], tolerance)
    rings = dict(zip(rings, paths, strict=False))
    regions = [_area(ring, key) for key, ring in rings.items() if key.startswith("regions")]
    holes = {name: shapely.Polygon(as_pairs(rings[f"pipes.{name}"])) for name in section.pipes}

    strokes = [shapely.LineString(as_pairs(path)) for path in paths]
    pieces = shapely.get_parts(shapely.polygonize([shapely.union_all(strokes)]))
    inside, owner = shapely.point_on_surface(pieces), np.full(len(pieces), OUTSIDE)
    for number, area in enumerate(regions):
        owner[shapely.contains(area, inside)] = number
    if (owner == OUTSIDE).all():
        raise InputError("none has any area. Check the corners, in metres.", key="regions")
    ground = shapely.union_all(pieces[owner != OUTSIDE])
    lined = shapely.union_all(strokes[len(regions) :]).buffer(2 * tolerance)
    _refuse_gaps(ground, lined, holes, min(SLIT, 2e-3 * extent), tolerance)
    for name, hole in holes.items():
        _check_pipe(name, holes, ground)
        owner[shapely.contains(hole, inside)] = OUTSIDE
    if (owner == OUTSIDE).all():
        raise InputError("leave no ground. A radius is in metres.", key="pipes")
    _refuse_pieces(shapely.union_all(pieces[owner != OUTSIDE]), "pipes", "Make the pipe smaller")

    merged = [shapely.get_parts(shapely.union_all(pieces[owner == n])) for n in range(len(regions))]
    region = np.repeat(np.arange(len(merged)), [len(parts) for parts in merged])
    drawing = _joined(list(np.concatenate(merged)), region, tolerance)
    if extent > VAST:
        drawing.doubts.append(f"the section is {extent / 1000:.3g} km across. Is it in metres?")
    for name, area, parts in zip(section.regions, regions, merged, strict=True):
        if area.is_empty:
            drawing.notes.append(f"Region {name} has no thickness, so it is left out.")
        elif not len(parts):
            drawing.doubts.append(
                f"region {name} holds no cell, because later regions cover it. The later one wins, "
                "so list it after them."
            )
    for (name, _), path in zip(lines, paths[len(rings) :], strict=True):
        drawing.boundaries[name] = _edges_along(path, drawing) | drawing.boundaries.get(name, False)
        _check_line(name, path, drawing, shapely.union_all(list(holes.values())))
    for name in holes:
        drawing.boundaries[name] = _edges_along(rings[f"pipes.{name}"], drawing)
    return drawing


def _closed(polygon: Any) -> Points:
    return as_points([*polygon, polygon[0]])


def _ring(pipe: Pipe, refine: float) -> Points:
    """A polygon with the circle's perimeter, so that a flux or a film passes the same heat.

    It has a corner at each point of the compass, so that halves and quarters are exact too.
    """
    wanted = max(16, math.pi * pipe.radius / (pipe.size or math.inf)) * max(refine, 1)
    count = 4 * math.ceil(min(wanted, 1024) / 4)
    radius = pipe.radius * (math.pi / count) / math.sin(math.pi / count)
    turns = np.exp(2j * math.pi * (np.arange(count + 1) % count) / count).round(15)
    return as_points(pipe.centre + radius * as_pairs(turns))


def _snapped(paths: list[Points], tolerance: float) -> list[Points]:
    """The paths, with the same corners wherever they run together. Earlier ones stay put."""
    corners, moved = np.zeros(0, complex), list[Points]()
    for path in paths:
        earlier, path = Segments.along(moved), path.copy()
        for i, point in enumerate(path):
            for near in (corners, earlier.nearest(point)):
                if near.size and (gaps := np.abs(near - point)).min() <= tolerance:
                    path[i] = near[gaps.argmin()]
                    break
            corners = np.append(corners, path[i])
        moved.append(path)
    # Where two paths cross, a third may pass within round-off.
    noded = shapely.union_all([shapely.LineString(as_pairs(path)) for path in moved])
    for point in np.setdiff1d(as_points(shapely.get_coordinates(noded)), corners):
        if np.abs(corners - point).min() > tolerance:
            corners = np.append(corners, point)
    return [_through(path, np.unique(corners), tolerance) for path in moved]


def _through(path: Points, corners: Points, tolerance: float) -> Points:
    """`path` by way of all the `corners` that lie on it."""
    route = [path[0]]
    for start, end in zip(*Segments.along([path]), strict=True):
        seen = (corners - start) * np.conj(end - start) / abs(end - start)
        on = (np.abs(seen.imag) <= tolerance) & (seen.real > 0) & (seen.real < abs(end - start))
        on &= corners != end
        route += [*corners[on][seen.real[on].argsort()], end]
    return np.array(route * (2 if len(route) == 1 else 1))


def _area(ring: Points, key: str) -> Any:
    """What the ring encloses, without any part that has no thickness."""
    if ring.size < 4:
        return shapely.Polygon()
    polygon = shapely.Polygon(as_pairs(ring))
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(polygon)))
    area = shapely.union_all(parts[shapely.area(parts) > 0])
    # The lobes of a figure of eight count with opposite signs in the polygon's own area.
    if not math.isclose(area.area, polygon.area, rel_tol=1e-6, abs_tol=1e-12 * polygon.length**2):
        where = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").split()
        raise InputError(
            f"crosses itself at {describe(complex(*map(float, where)))}. List the corners in "
            "their order around the region.",
            key=f"{key}.polygon",
        )
    return area


def _refuse_gaps(ground: Any, lined: Any, holes: dict[str, Any], slit: float, snap: float) -> None:
    """A hollow is meant only if boundary lines or pipes run all around it."""
    _refuse_pieces(ground, "regions", "Let neighbouring regions share an edge, or overlap")
    closed = ground.buffer(slit / 2, join_style="mitre").buffer(-slit / 2, join_style="mitre")
    slits = shapely.get_parts(closed.difference(ground.buffer(snap / 4, join_style="mitre")))
    hollows = [shapely.Polygon(ring) for ring in ground.interiors]
    # What a corner or a step leaves over is short; a slit is longer than it is wide.
    for gap in (*hollows, *slits[shapely.length(slits) > 8 * slit]):
        gap = gap.difference(shapely.union_all(list(holes.values())))
        if ground.boundary.intersection(gap.buffer(snap)).difference(lined).length > 8 * snap:
            raise InputError(
                f"leave a gap at {describe(_place(gap))}, which would pass no heat. Let them "
                "share an edge, or overlap. If the hollow is meant, run a boundary line around it.",
                key="regions",
            )


def _refuse_pieces(ground: Any, key: str, mend: str) -> None:
    first, *others = shapely.get_parts(ground)
    if others:
        link = shapely.shortest_line(first, shapely.union_all(others))
        place = describe(as_points(link.coords).mean())
        how = f"a gap of {link.length:.3g} m" if link.length else "only a point in common"
        problem = f"leave the ground in separate pieces, with {how} at {place}. {mend}."
        raise InputError(problem, key=key)


def _check_pipe(name: str, holes: dict[str, Any], ground: Any) -> None:
    hole = holes[name]
    where = describe(_place(hole.centroid))
    if not hole.intersection(ground).area:
        problem = f"lies outside the ground, at {where}. Its centre is [x, y], and y points up."
        raise InputError(problem, key=f"pipes.{name}")
    for other in holes:
        if other != name and hole.intersects(holes[other]):
            problem = f"at {where} runs into pipes.{other}. Move it, or make it smaller."
            raise InputError(problem, key=f"pipes.{name}")


def _joined(faces: list[Any], region: Indices, tolerance: float) -> Drawing:
    numbers: dict[tuple[complex, complex], int] = {}
    beside: list[list[int]] = []
    loops: list[list[Indices]] = []
    for number, face in enumerate(shapely.orient_polygons(shapely.normalize(faces))):
        loops.append([])
        for ring in (face.exterior, *face.interiors):
            loop = []
            for start, end in zip(*Segments.along([as_points(ring.coords)]), strict=True):
                if met := numbers.get((end, start)):
                    beside[met - 1][1] = number
                else:
                    beside.append([number, OUTSIDE])
                    numbers[start, end] = len(beside)
                loop.append(-met if met else len(beside))
            loops[-1].append(np.array(loop))
    edges = Segments(*np.array(list(numbers)).T)
    return Drawing(faces, region, edges, np.array(beside), loops, tolerance)


def _edges_along(path: Points, drawing: Drawing) -> Mask:
    line, (start, end) = Segments.along([path]), drawing.edges
    gaps = [line.distance(start + share * (end - start)) for share in (0, 0.5, 1)]
    return np.max([gap.min(axis=1, initial=np.inf) for gap in gaps], axis=0) < drawing.tolerance / 2


def _check_line(name: str, path: Points, drawing: Drawing, holes: Any) -> None:
    on = drawing.edges.pick(drawing.boundaries[name]).as_lines().buffer(drawing.tolerance)
    astray = shapely.LineString(as_pairs(path)).difference(on.union(holes))
    if astray.length > drawing.tolerance:
        longest = max(shapely.get_parts(astray), key=shapely.length)
        samples = as_points(longest.segmentize(longest.length / 2).coords)
        point = samples[samples.size // 2]
        nearest = drawing.edges.nearest(point)
        nearest = nearest[np.abs(nearest - point).argmin()]
        raise InputError(
            f"lies on no edge at {describe(point)}; the nearest is at {describe(nearest)}. A line "
            "follows the outside of the section, or an edge between two regions.",
            key=f"boundaries.{name}.line",
        )


def _place(shape: Any) -> complex:
    return complex(*shape.point_on_surface().coords[0])

"""Where a section needs small cells: wherever a front is likely to start, or to stop."""

import math

import numpy as np
import shapely

from pf_fem.case.sections import Section
from pf_fem.mesh.sections.drawing import OUTSIDE, Drawing
from pf_fem.mesh.sections.plane import Segments, as_pairs
from pf_fem.mesh.sections.sizes import Sizes
from pf_fem.support.typing import Floats, Mask

TOP_CELL = 0.06
"""The default thickness (m) of the cells at the surface, unless the section is small or vast."""
FLATNESS = 16
"""The most that a cell under level ground is wider than thick."""
SHALLOW = 3.0
"""An edge between regions that is less deep than this (m) may once have been the surface."""


def grade(section: Section, drawing: Drawing) -> tuple[Sizes, Floats]:
    """The sizes, and the largest cell (m) of each face, before every cell is quartered."""
    edges, refine = drawing.edges, section.refine / 2
    width, height = np.ptp(edges.start.real), np.ptp(edges.start.imag)
    largest = (section.size or max(width, height) / 8) / refine
    usual = max(min(TOP_CELL, height / 40), width / 20_000)
    top = min((section.top_cell or usual) / refine, largest)
    none, growth = np.zeros(0), math.log(section.growth) / refine
    # The size at the surface itself, from which the first cell has already grown.
    start = top * growth / math.expm1(growth)
    sizes = Sizes(Segments.along([]), none, none, none, largest)

    span = edges.end - edges.start
    # Cells that follow a slope and are wide would have blunt corners.
    flat = top * 1.5 / np.maximum(np.abs(span.imag / np.abs(span)), 1.5 / FLATNESS)
    piped = _on_pipes(section, drawing)
    exposed = _exposed(section, drawing) & ~piped
    sizes = sizes.including(edges.pick(exposed), growth, start, flat[exposed])
    sizes = sizes.including(_corners(drawing, exposed), growth, start, 2.5 * top)
    # Heat spreads from a pipe, so each ring of cells around it adds as much error as the last.
    facet = np.abs(span[piped]) * max(1 / section.refine, 1)
    surface = edges.pick(exposed & (drawing.beside[:, 1] == OUTSIDE))
    cover = surface.distance(edges.start[piped]).min(axis=1, initial=np.inf)
    around = np.clip(0.15 * cover / refine, facet / 2, facet)
    sizes = sizes.including(edges.pick(piped), 0.6 * growth, around)

    thickness = 2 * shapely.area(drawing.faces) / shapely.length(drawing.faces)
    layer = np.maximum(top, 1.5 / refine * np.append(thickness, np.inf)[drawing.beside].min(axis=1))
    thin = (layer < largest) & (drawing.beside[:, 1] != OUTSIDE) & ~exposed
    sizes = sizes.including(edges.pick(thin), growth, layer[thin], flat[thin])

    given = np.array([one.size or np.inf for one in section.regions.values()])[drawing.region]
    wanted = np.append(given, np.inf)[drawing.beside].min(axis=1)
    for name, line in section.boundaries.items():
        wanted = np.minimum(wanted, np.where(drawing.boundaries[name], line.size or np.inf, np.inf))
    asked = np.isfinite(wanted)
    sizes = sizes.including(edges.pick(asked), growth, wanted[asked] / refine)
    return sizes, np.minimum(given / refine, largest)


def _on_pipes(section: Section, drawing: Drawing) -> Mask:
    none = np.zeros(len(drawing.beside), bool)
    return np.any([none, *(drawing.boundaries[name] for name in section.pipes)], axis=0)


def _exposed(section: Section, drawing: Drawing) -> Mask:
    """The edges that the weather or a condition reaches, or may reach at some stage."""
    edges, (left, right), tolerance = drawing.edges, drawing.beside.T, drawing.tolerance
    middle, span = (edges.start + edges.end) / 2, edges.end - edges.start
    outer = right == OUTSIDE
    # The ground lies to the left of an outer edge, so one that runs towards −x faces up.
    walls = _at_a_side(drawing, edges.start) & _at_a_side(drawing, edges.end) & (span.real == 0)
    surface = outer & (span.real <= 0) & ~walls & ~_on_pipes(section, drawing)
    above = edges.pick(surface).heights(middle.real) - middle.imag[:, None]
    shallow = np.fmax.reduce(above, axis=1, initial=0) <= SHALLOW + tolerance

    # A face that comes to the surface, and is no stratum from side to side, is fill or a pit.
    # One with a size of its own may only mark where cells are to be small, and is left to that.
    bounds = shapely.bounds(drawing.faces)
    stratum = _at_a_side(drawing, bounds[:, 0]) & _at_a_side(drawing, bounds[:, 2])
    body = np.isin(np.arange(len(bounds)), left[surface]) & ~stratum
    body &= np.array([one.size is None for one in section.regions.values()])[drawing.region]
    under_body = (body[left] & (span.real >= 0)) | (body[right] & (span.real <= 0))

    base = outer & (middle.imag <= edges.start.imag.min() + tolerance)
    named = np.any([surface, *drawing.boundaries.values()], axis=0)
    return (named & ~base & ~walls) | (~outer & (shallow | under_body))


def _corners(drawing: Drawing, exposed: Mask) -> Segments:
    """The points at which an exposed edge ends, turns or forks, or its condition changes."""
    edges = drawing.edges.pick(exposed)
    direction = (edges.end - edges.start) / np.abs(edges.end - edges.start)
    points, index = np.unique(np.concatenate(edges), return_inverse=True)
    away = np.append(direction, -direction)
    turn = np.hypot(*(np.bincount(index, part) for part in as_pairs(away).T))
    special = turn > 0.3
    for on in drawing.boundaries.values():
        special |= np.bincount(index, np.tile(on[exposed], 2)) == 1
    points = points[special & ~_at_a_side(drawing, points)]
    return Segments(points, points)


def _at_a_side(drawing: Drawing, points: np.ndarray) -> Mask:
    x = drawing.edges.start.real
    return np.minimum(points.real - x.min(), x.max() - points.real) <= drawing.tolerance

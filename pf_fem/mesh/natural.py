"""The natural ground surface: the mesh's own, carried on beneath what has been built on it."""

from typing import NamedTuple

import numpy as np

from pf_fem.mesh.domain import Domain
from pf_fem.support.typing import Floats, Indices, Mask


class Natural(NamedTuple):
    """What `natural_depth` found."""

    depth: Floats
    """Of each cell's centre (m); negative in fill."""
    fill: list[int]
    """The materials at the surface that were taken for fill."""
    covered: float
    """Their share of the plan."""


def natural_depth(domain: Domain, material: Indices, known: Mask) -> Natural:
    """Depths under the surface of the materials that are `known` to be ground. All ranks.

    If none of those lies open, the material that covers most of the plan is the ground.
    """
    geometry, up = domain.geometry, domain.dimension - 1
    depth = domain.depth(geometry.centre)
    if not up:
        return Natural(depth, [], 0.0)
    exterior, centre = geometry.exterior, geometry.exterior_centre
    top = np.flatnonzero(domain.surface.facing & (domain.depth(centre) <= 100 * domain.precision))
    mine = centre[top], material[exterior.cell[top]], geometry.exterior_normal[top, up]
    places, exposed, area = (np.concatenate(domain.comm.allgather(array)) for array in mine)
    ground = (
        known[exposed] if known[exposed].any() else exposed == np.bincount(exposed, area).argmax()
    )
    if ground.all():
        return Natural(depth, [], 0.0)

    from scipy.spatial import KDTree

    order = np.lexsort(places.T)  # So that any number of ranks gives the same.
    places, exposed, area, ground = places[order], exposed[order], area[order], ground[order]
    plan, wanted = (points[:, :up] - domain.extent[:up, 0] for points in (places, geometry.centre))
    beneath = ~ground[KDTree(plan).query(wanted)[1]]
    height = _across(plan[ground], places[ground, up], wanted[beneath])
    depth[beneath] = np.minimum(depth[beneath], height - geometry.centre[beneath, up])
    covered = area[~ground].sum() / area.sum()
    return Natural(depth, np.unique(exposed[~ground]).tolist(), float(covered))


def _across(plan: Floats, height: Floats, wanted: Floats) -> Floats:
    """Linear between the places in `plan`, and level beyond them."""
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    if plan.shape[1] == 1:
        order = plan[:, 0].argsort()
        return np.interp(wanted[:, 0], plan[order, 0], height[order])
    level = griddata(plan, height, wanted, "nearest")
    try:
        linear = griddata(plan, height, wanted)
    except QhullError:  # The places lie in one row.
        return level
    return np.where(np.isnan(linear), level, linear)

"""Which condition holds on each facet of the skin, at each stage."""

import numpy as np
from mpi4py import MPI

from pf_fem.case.periods import is_limited
from pf_fem.equations.fields import Fields
from pf_fem.equations.timetable import Timetable
from pf_fem.mesh.sides import sides_of
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce, together
from pf_fem.support.typing import Indices, Mask


def claim_facets(fields: Fields, timetable: Timetable) -> Indices:
    """(stages, facets): the place of a condition among the case's boundaries, or −1. All ranks.

    Where two claim a facet, one with `since` or `until` displaces one with neither. And `top`
    gives way on ground that a stage has laid bare, and to the named lines of a section.
    """
    case, domain, skin = timetable.case, fields.domain, fields.skin
    names, pairs = list(case.boundaries), domain.geometry.interior.cells[skin.buried]
    there = timetable.material != timetable.absent
    outer = there[:, domain.geometry.exterior.cell]
    touched = np.hstack((outer, there[:, pairs].any(axis=2)))
    laid_bare = np.hstack((np.zeros_like(outer), timetable.exposed(pairs)))
    owner, strength = np.full(touched.shape, -1, np.int32), np.full(touched.shape, -1, np.int8)
    for number, (name, boundary) in enumerate(case.boundaries.items()):
        try:
            place = boundary.on or name
            own = _facets_of(fields, place)
            firm = own & (place != "top" or not getattr(case.mesh, "section", None))
            bid = np.broadcast_to(2 * firm + is_limited(boundary), touched.shape)
            wanted = (own | (laid_bare & (place == "top"))) & touched
            wanted &= timetable.holds(boundary)[:, None]
            with together(domain.comm):
                for stage, facet in np.argwhere(wanted & (bid == strength))[:1]:
                    raise InputError(
                        f"shares the facet at {domain.describe_point(skin.centre[facet])} with "
                        f"boundaries.{names[owner[stage, facet]]}{timetable.when(stage)}. A facet "
                        "takes one condition at a time: use groups that do not overlap, or one "
                        "condition with where(...)."
                    )
        except InputError as error:
            raise error.within(key=f"boundaries.{name}") from None
        won = wanted & (bid > strength)
        owner[won], strength[won] = number, bid[won]
    for number, name in enumerate(names):
        if not domain.comm.allreduce((owner == number).any(), MPI.LOR):
            domain.doubts.append(
                f"boundaries.{name} never acts: while it holds, its facets are not there or have "
                "another condition."
            )
    if domain.comm.allreduce(laid_bare.any(), MPI.LOR):
        tops = [(boundary.on or name) == "top" for name, boundary in case.boundaries.items()]
        _doubt_hollows(fields, timetable, laid_bare & np.array([*tops, False])[owner])
    return owner


def _doubt_hollows(fields: Fields, timetable: Timetable, open_air: Mask) -> None:
    """A buried part with a date and nothing in its place is a cave, and open to the weather."""
    domain, skin = fields.domain, fields.skin
    each, up = np.arange(skin.cell.size), domain.dimension - 1
    rise = sides_of(domain.geometry, skin.cell).normal[each, skin.side, up]
    area = skin.area * fields.counted
    for stage, material in enumerate(timetable.material):
        downwards = np.where(material[skin.cell] == timetable.absent, rise, -rise)
        roof = open_air[stage] & (downwards > 0.5)
        roofed, whole = reduce(domain.comm, np.array([area @ roof, area @ open_air[stage]]))
        # A pit that is cut out of tetrahedra has a few overhangs too.
        if roofed > 0.15 * whole:
            place = min(
                p for points in domain.comm.allgather(skin.centre[roof].tolist()) for p in points
            )
            domain.doubts.append(
                f"materials: ground lies over a hollow{timetable.when(stage)}, near "
                f"{domain.describe_point(np.array(place))}, and its walls take the condition of "
                "top. If it should be solid, give the material around it that region too."
            )
            return


def _facets_of(fields: Fields, place: str) -> Mask:
    domain, skin = fields.domain, fields.skin
    facets = np.append(domain.boundary(place), np.isin(skin.buried, domain.buried(place)))
    if not domain.comm.allreduce(facets.any(), MPI.LOR):
        raise InputError("holds no facet of the mesh. See pf-fem check for those that do.")
    if domain.axisymmetric:
        facets &= skin.centre[:, 0] > domain.precision
        if not domain.comm.allreduce(facets.any(), MPI.LOR):
            raise InputError("lies on the axis, which has no area. Leave it out.")
    return facets

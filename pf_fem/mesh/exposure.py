"""Ground that lies open to the air, and that the conditions of a case leave insulated."""

from collections.abc import Collection, Iterator

import numpy as np

from pf_fem.mesh.domain import Domain
from pf_fem.mesh.surface import corners_of
from pf_fem.support.typing import Floats, Mask


def about_surface(domain: Domain, names: Collection[str]) -> Iterator[str]:
    """Warnings for a case with conditions on the boundaries of these `names`. All ranks."""
    surface, comm = domain.surface, domain.comm
    claimed = np.zeros_like(surface.facing)
    for name in names:
        claimed |= domain.boundary(name)
    open_air = surface.outermost(100 * domain.precision)
    if not comm.allreduce(int((open_air & claimed).sum())):
        return
    # Level ground may be insulated on purpose, unless the case says that it covers the top.
    bare = ((open_air & ("top" in names)) | surface.cliffs) & ~claimed
    if where := _describe(domain, bare):
        yield (
            f"boundaries: part of the ground surface has no condition, and is insulated: {where}. "
            "Give it a condition through a group of the mesh; heat_flux = 0 keeps it insulated."
        )
    shaded = surface.facing & ~open_air & ~claimed
    if comm.allreduce(int(shaded.sum())):
        corners = corners_of(domain.geometry)
        outside = np.concatenate(comm.allgather(_keys(corners[open_air]).ravel()))
        if where := _describe(domain, shaded & np.isin(_keys(corners), outside).any(axis=1)):
            yield (
                "boundaries: the ground under an overhang is not part of top, and is insulated "
                f"from its mouth on: {where}. Put its faces in a group, and give that a condition."
            )


def _keys(corners: Floats) -> np.ndarray:
    """One comparable item for each point."""
    return np.ascontiguousarray(corners).view("V24")[..., 0]


def _describe(domain: Domain, facets: Mask) -> str | None:
    """Their number, a place among them and their groups, the same on any number of ranks."""
    geometry, comm = domain.geometry, domain.comm
    centres = np.concatenate(comm.allgather(geometry.exterior_centre[facets]))
    if not len(centres):
        return None
    middle = centres[np.lexsort(centres.T)[len(centres) // 2], : domain.dimension]
    groups = [
        repr(part.label)
        for part in domain.boundaries
        if comm.allreduce(int((part.mask & facets).sum()))
    ]
    place = ", ".join(f"{x:.7g}" for x in middle)
    count = f"{len(centres):,} facets around" if len(centres) > 1 else "the facet at"
    return f"{count} ({place})" + (f", in {', '.join(groups)}" if groups else "")

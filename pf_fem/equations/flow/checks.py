"""Openings that can pass nothing, and ground in which nothing can flow."""

from collections.abc import Iterator

import numpy as np

from pf_fem.case.case import Case
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.support.errors import InputError

NEEDS = {
    "head": "hydraulic_conductivity",
    "water_flux": "hydraulic_conductivity",
    "open_to_air": "air_permeability",
}
"""What the ground behind each key of a boundary must have."""


def check_openings(case: Case, fields: Fields, drivers: Drivers) -> None:
    """Refuse an opening that lies on tight ground only, at every stage. All ranks."""
    materials, skin = case.materials.values(), fields.skin
    behind = np.stack((skin.cell, skin.cell))
    behind[1, skin.cell.size - skin.buried.size :] = fields.grid.interior.cells[skin.buried, 1]
    for name, boundary in case.boundaries.items():
        for key in filter(
            None, (boundary.water_key, "open_to_air" if boundary.open_to_air else None)
        ):
            passes = np.array([bool(getattr(material, NEEDS[key])) for material in materials])
            beside = drivers.timetable.material[:, behind[:, drivers.facets[name]]]
            passes &= np.isin(np.arange(passes.size), beside)
            if not fields.domain.comm.allreduce(int(passes.sum())):
                raise InputError(
                    "lies on tight ground only, so nothing can pass it. Give a material there its "
                    f"{NEEDS[key]}, or remove this key.",
                    key=f"boundaries.{name}.{key}",
                )


def doubts_about(case: Case, dimension: int) -> Iterator[str]:
    """Sentences on keys that will not do what they seem to."""
    openings = case.boundaries.values()
    for name, material in case.materials.items():
        if material.hydraulic_conductivity and not any(each.water_key for each in openings):
            yield (
                f"materials.{name}.hydraulic_conductivity has no effect, since no boundary has a "
                "head or a water_flux."
            )
        if (
            material.hydraulic_conductivity
            and not material.water_content
            and material.impedance != 0
        ):
            yield (
                f"materials.{name} has no water_content, so ice never blocks it and water flows "
                "through it at any temperature. Give it one, or set impedance = 0 if that is meant."
            )
        if material.air_permeability and dimension == 1:
            yield (
                f"materials.{name}.air_permeability: air cannot circulate in a column. Convection "
                "needs a mesh in 2D or 3D."
            )

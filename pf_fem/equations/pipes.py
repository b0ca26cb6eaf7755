"""The laws of pipes, each as an outside temperature, a resistance and a heat flux."""

from collections.abc import Mapping

import numpy as np

from pf_fem.case.case import Case
from pf_fem.equations.fields import Fields
from pf_fem.physics.surface import Spread, film_resistance
from pf_fem.support.errors import InputError
from pf_fem.support.typing import Indices

type Law = tuple[Spread, Spread, Spread]


def pipe_law(given: Mapping[str, Spread]) -> Law | None:
    """None unless what is `given` is that of a pipe or a thermosyphon."""
    if "pipe.power" in given:
        return 0.0, np.inf, given["pipe.power"] / given["perimeter"]
    if "pipe.brine_temperature" in given:
        film = film_resistance(given.get("pipe.transfer_coefficient", np.inf))
        return given["pipe.brine_temperature"], film, 0.0
    if "thermosyphon.conductance" not in given:
        return None
    conductance = given["thermosyphon.conductance"]
    if "thermosyphon.wind" in given:
        wind = given["thermosyphon.wind"] ** given.get("thermosyphon.wind_exponent", 1.0)
        conductance = conductance + given["thermosyphon.wind_conductance"] * wind
    # The flow grows from nothing at the start-up difference: a jump would have no solution.
    air = given["thermosyphon.air_temperature"] + given.get("thermosyphon.start_difference", 0.0)
    return air, film_resistance(conductance), 0.0


def pipe_constants(case: Case, name: str, fields: Fields, facets: Indices) -> dict[str, Spread]:
    """The `perimeter` (m) over which the power of the boundary `name` is spread. All ranks."""
    boundary, section = case.boundaries[name], getattr(case.mesh, "section", None)
    if boundary.pipe is None or boundary.pipe.power is None:
        return {}
    drawn = section.pipes.get(boundary.on or name) if section else None
    if not (radius := boundary.pipe.radius or (drawn and drawn.radius)):
        problem = "is missing. A power per metre needs it, unless the pipe is one of mesh.section."
        raise InputError(problem, key=f"boundaries.{name}.pipe.radius")
    circle, area = 2 * np.pi * radius, (fields.skin.area * fields.counted)[facets]
    domain, wall = fields.domain, fields.domain.comm.allreduce(area.sum())
    if domain.axisymmetric or not (domain.dimension == 2 or drawn):
        return {"perimeter": circle}
    # A polygon is not quite its circle, and a line of symmetry leaves a half or a quarter.
    wall /= np.ptp(domain.extent[1]) if domain.dimension == 3 else 1.0
    pipes = round(4 * wall / circle) / 4
    if abs(wall - pipes * circle) < 0.06 * wall:
        return {"perimeter": wall / pipes}
    domain.doubts.append(
        f"boundaries.{name} is {wall:.3g} m around, and so takes the power of {wall / circle:.3g} "
        f"pipes of radius {radius:g} m. Check pipe.radius."
    )
    return {"perimeter": circle}

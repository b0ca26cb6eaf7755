"""The heat that flowing water and air carry, added to the forms of `heat`.

A flow of heat capacity c carries c u from upstream. Alone that would smear fronts, as if the ground
conducted better, so conduction is scaled by B(P) = P / (exp(P) − 1), where P is the cell's Péclet
number. This is exponential fitting (Scharfetter and Gummel 1969). It is central differencing
where P is small and upwinding where P is large, and it keeps the maximum principle for any P.

A flow crosses the skin at the temperature of the facet, and the boundary's law says what is
conducted there. Where it enters, nothing lies upstream and nothing is fitted. Unless that facet is
given a temperature, a fast flow ties it to its cell: else the flow would multiply any difference.
"""

from typing import Any

import ufl
from ufl import dot, jump, max_value, min_value

from pf_fem.assembly.grid import Place
from pf_fem.equations.fields import Carried, Medium
from pf_fem.equations.heat import Conduction, outflow, two_point_flux

SPECK = 1e-30
"""m². It keeps 0 / 0 out of a facet on the axis."""


def fitting(P: Any) -> Any:
    """B(P) for P ≥ 0, with the exponential's series cut off, so that it is cheap and safe at 0."""
    return 1 / (1 + P * (1 / 2 + P * (1 / 6 + P / 24)))


def entering(P: Any, loose: Any) -> Any:
    """What stands for B(P) where a flow enters the ground."""
    return 1 + loose * P * P


def upwind(c: Any, near: Any, far: Any) -> Any:
    """What a flow c from the temperature `near` towards `far` carries."""
    return max_value(c, 0) * near + min_value(c, 0) * far


def two_point(medium: Medium, carried: Carried, conduction: Conduction, v: Any) -> Conduction:
    """In place of `heat.two_point`."""
    grid, u = medium.grid, medium.u
    ρ, conducted, _ = two_point_flux(medium)
    c = grid.symbol(Place.BETWEEN, carried.inner)("+")
    q = upwind(c, u("+"), u("-")) + fitting(abs(c) * (ρ("+") + ρ("-"))) * conducted

    c, loose = (grid.symbol(Place.SKIN, array) for array in (carried.skin, carried.loose))
    P = abs(c) * ρ
    ρ_out = ρ / ufl.conditional(ufl.lt(c, 0), entering(P, loose), P + fitting(P))
    conducted = outflow(medium, u, ρ_out)
    q_out = conducted + c * (u - ρ_out * conducted)
    return conduction._replace(cells=q * jump(v) * grid.dS + q_out * v * grid.ds, outflow=q_out)


def hybrid(medium: Medium, carried: Carried, conduction: Conduction, v: Any) -> Conduction:
    """Adds to `heat.hybrid`. The fitting acts between each cell's centre and each of its sides."""
    grid, u, (λ, λ_skin) = medium.grid, medium.u, conduction.unknowns
    leaving, c_skin = (grid.symbol(at, carried.skin) for at in (Place.SIDES, Place.TRACE))
    loose = grid.symbol(Place.SIDES, carried.loose)

    def through(f: int) -> Any:
        """W/m³ out through side f."""
        c, n, k = grid.symbol(Place.CELL, carried.inner[f]), grid.normal[f, :], medium.k
        if medium.sideways is not None:
            upright = n[len(n) - 1] * n[len(n) - 1]
            k *= upright + medium.sideways * (1 - upright)
        D = (grid.area[f] + SPECK) / dot(n, grid.arm[f, :])
        P = abs(c) / D / k
        B = ufl.conditional(ufl.lt(leaving[f], 0), entering(P, loose[f]), fitting(P))
        return (upwind(c, u, λ[f]) + (B - 1) * k * D * (u - λ[f])) / grid.volume

    flow = ufl.as_vector([through(f) for f in range(grid.side_count)])
    μ, μ_skin = (form.arguments()[0] for form in conduction.facets)
    added = -dot(flow, μ) * grid.dx, c_skin * λ_skin * μ_skin * grid.ds
    return conduction._replace(
        cells=conduction.cells + sum(flow) * v * grid.dx,
        outflow=conduction.outflow + c_skin * λ_skin,
        facets=[form + more for form, more in zip(conduction.facets, added, strict=True)],
    )

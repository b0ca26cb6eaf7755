"""The enthalpy equation over one implicit step, as UFL forms. Every run is made from these.

    ∫ (w − w_old) / τ v dx + conduction(u; v) = ∫ f v dx      for each DG0 function v

The closures give the enthalpy w and the conductivity k from the temperature u, cell by cell.
Conduction is `two_point` on rectangular grids, which is the paper's cell-centred differences. On
other cells it is `hybrid`, which keeps the facet temperatures that those differences eliminate.
Darcy's law has the same forms in another `Medium`, and `advection` adds the heat that flows carry.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import ufl
from ufl import dot, jump

from pf_fem.assembly.grid import Place
from pf_fem.equations.fields import Fields, Medium
from pf_fem.mesh.sides import has_slivers

CONTACT = 1e-30
"""m² K/W between a facet and itself: nothing, but for keeping 0 / 0 out of the law."""


class Conduction(NamedTuple):
    """What conduction adds to the equations."""

    cells: Any
    """The heat that leaves each cell (W), as a linear form."""
    outflow: Any
    """W/m² out of the ground at a facet of the skin."""
    facets: Sequence[Any] = ()
    """Linear forms whose sum is the heat that each facet loses (W), if facets have unknowns."""
    unknowns: Sequence[Any] = ()
    """The symbols for those."""


def storage(fields: Fields, v: Any) -> Any:
    """The heat that each cell stores, less what its sources give it (W)."""
    w, w_old, τ, f = fields.enthalpy, fields.previous_enthalpy, fields.step, fields.source
    return ((w - w_old) / τ - f) * v * fields.grid.dx


def outflow(medium: Medium, u: Any, ρ: Any) -> Any:
    """Every boundary law: W/m² out of ground at temperature u, a resistance ρ from the facet."""
    outside, resistance, given, one_way = (
        medium.grid.symbol(Place.SKIN, a) for a in medium.outside
    )
    idle = ufl.And(ufl.gt(one_way, 0), ufl.le(u, outside))
    return ufl.conditional(idle, 0, (u - outside) / (ρ + resistance)) - given


def two_point_flux(medium: Medium) -> tuple[Any, Any, Any]:
    """The resistance ρ from a centre to a facet; W/m² between cells; W/m² out at the skin."""
    u, ρ = medium.u, medium.grid.distance / medium.k
    return ρ, jump(u) / (ρ("+") + ρ("-")), outflow(medium, u, ρ)


def two_point(medium: Medium, v: Any) -> Conduction:
    """Cell-centred differences, with harmonic means of k."""
    grid = medium.grid
    _, q, q_out = two_point_flux(medium)
    return Conduction(q * jump(v) * grid.dS + q_out * v * grid.ds, q_out)


def hybrid_flux(medium: Medium, rise: Any) -> Any:
    """W/m³ out through each side of a cell K, where those sides are warmer than K by `rise`.

    Green's theorem makes a gradient g of the rises, and s is what that gradient fails to explain.
    The flows are the derivative of the energy k (|K| g · g + s · D s) / 2, which is convex on any
    cell. On a rectangle they are −k D rise.
    """
    grid, dimension = medium.grid, medium.grid.domain.dimension
    sides, volume, R = range(grid.side_count), grid.volume, grid.arm
    N = ufl.diag(grid.area) * grid.normal

    def drawn_in(rise: Any, A: Any) -> Any:
        """W/m³ in through each facet, for the conductivity A."""
        n = [grid.normal[f, :] for f in sides]
        along = [1 if A is one else dot(n[f], A * n[f]) for f in sides]
        D = ufl.diag(ufl.as_vector([along[f] * grid.area[f] / dot(n[f], R[f, :]) for f in sides]))
        g = N.T * rise / volume
        s = rise - R * g
        return (N * (A * g - R.T * (D * s) / volume) + D * s) / volume

    def conducted(A: Any) -> Any:
        # That is linear, so it is one symmetric matrix: quicker, but it loses digits in slivers.
        if has_slivers(grid.domain):
            return drawn_in(rise, A)
        return ufl.sym(drawn_in(ufl.Identity(len(sides)), A)) * rise

    one = ufl.Identity(dimension)
    if medium.sideways is None:
        return -medium.k * conducted(one)
    vertical = ufl.outer(up := one[dimension - 1, :], up)
    return -medium.k * (conducted(vertical) + medium.sideways * conducted(one - vertical))


def hybrid(medium: Medium, v: Any) -> Conduction:
    """The hybrid mimetic scheme (Droniou, Eymard, Gallouët and Herbin 2010).

    A cell sees the temperatures λ of its facets as a vector. Each facet has an equation of its
    own: it passes on all the heat that reaches it.
    """
    grid = medium.grid
    λ, λ_skin = (grid.symbol(at, medium.on_facets) for at in (Place.SIDES, Place.TRACE))
    μ, μ_skin = (ufl.TestFunction(grid.space(at)) for at in (Place.SIDES, Place.TRACE))
    flow = hybrid_flux(medium, ufl.as_vector([side - medium.u for side in λ]))
    q_out = outflow(medium, λ_skin, CONTACT)
    balance = -dot(flow, μ) * grid.dx, q_out * μ_skin * grid.ds
    return Conduction(sum(flow) * v * grid.dx, q_out, balance, (λ, λ_skin))


def derivatives(fields: Fields, forms: Sequence[Any], unknowns: Sequence[Any]) -> list[Any]:
    """The blocks of the Jacobian. The closures supply dw/du and dk/du."""
    slopes = {fields.enthalpy: fields.capacity, fields.conductivity: fields.conductivity_slope}
    return [
        ufl.derivative(form, x, coefficient_derivatives=slopes if x is fields.temperature else None)
        for form in forms
        for x in unknowns
        if x in form.coefficients()
    ]

"""The scheme, as a UFL weak form on DG0. With `assembly = "ufl"` every case runs from it.

    ∫ (w − w_old)/τ v dx + ∫ q [v] dS + ∫ q_out v ds = ∫ f v dx

    q = ([u] + ḡ · (y⁻ − y⁺)) / (ρ⁺ + ρ⁻),      ρ = d / k

Here d is the distance from a cell's centre to the facet, and y the foot of that perpendicular. On
a rectangular grid the feet coincide, which leaves cell-centred differences with harmonic means.
Elsewhere the gradient g carries u along the facet from one foot to the other.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx import mesh as meshing
from dolfinx.fem import petsc
from ufl import dot, inner, jump, outer

from pf_fem.equations.assembly import Balance
from pf_fem.equations.fields import Facets, Fields
from pf_fem.equations.gradient import invert_moments
from pf_fem.support.compiled import cache_folder
from pf_fem.support.environment import replace_unreadable_configuration
from pf_fem.support.typing import Floats


class WeakForm:
    """The forms of one step, as UFL expressions."""

    def __init__(self, fields: Fields, skin: Any) -> None:
        domain, mesh = fields.domain, fields.domain.mesh
        self.step = fem.Constant(mesh, 1.0)
        self.gradient, centre = fields.vector(), fields.vector()
        centre.x.array[:] = domain.geometry.centre.ravel()
        on_skin = fem.functionspace(skin, ("DG", 0))
        self.facets = {name: fem.Function(on_skin) for name in Facets._fields}
        self.change = fem.Function(fields.space)

        def spatial(vector: Any) -> Any:
            return ufl.as_vector([vector[i] for i in range(domain.dimension)])

        u, w, k = fields.temperature, fields.enthalpy, fields.conductivity
        w_old, f, τ, g = fields.previous_enthalpy, fields.source, self.step, spatial(self.gradient)
        u_outside, resistance, q_given, one_way, gradient_resistance = self.facets.values()
        du, v = ufl.TrialFunction(fields.space), ufl.TestFunction(fields.space)

        # One quadrature point puts x at the centre of each facet.
        x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        dx = ufl.dx(mesh, degree=3)
        dS, ds = ufl.dS(mesh, degree=1), ufl.ds(mesh, degree=1)
        ring = 2 * ufl.pi * x[0] if domain.axisymmetric else ufl.as_ufl(1.0)

        d = dot(x - spatial(centre), n)
        y = spatial(centre) + d * n
        ρ, ρ_old = d / k, d / fields.previous_conductivity
        # Weights of the harmonic averaging points. Lagging them makes g linear in u over a step.
        s = ρ_old("+") / (ρ_old("+") + ρ_old("-"))
        s_out = ρ_old / (ρ_old + gradient_resistance)
        slip, slip_out = y("-") - y("+"), x - y

        q = (jump(u) + dot(s * g("+") + (1 - s) * g("-"), slip)) / (ρ("+") + ρ("-"))
        drop = u + dot(g, slip_out) - u_outside
        idle = ufl.And(ufl.gt(one_way, 0), ufl.le(drop, 0))
        q_out = ufl.conditional(idle, 0, drop / (ρ + resistance)) - q_given

        conduction = q * jump(v) * ring("+") * dS + q_out * v * ring * ds
        self.residual = ((w - w_old) / τ - f) * v * ring * dx + conduction

        slopes = {w: fields.capacity, k: fields.conductivity_slope}
        self.jacobian = ufl.derivative(self.residual, u, du, coefficient_derivatives=slopes)
        self.by_temperature = ufl.derivative(conduction, u, du)
        self.by_conductivity = ufl.derivative(conduction, k, du)
        self.inflow = -q_out * ufl.TestFunction(on_skin) * ring * ds

        # Green–Gauss: (Σ |f| n pᵀ) g = Σ |f| n (u_f − u), where p leads to the point that has u_f.
        h = spatial(ufl.TestFunction(self.gradient.function_space))
        H = ufl.TestFunction(fem.functionspace(mesh, ("DG", 0, (domain.dimension,) * 2)))
        point, point_out = y("+") + s * slip, y + s_out * slip_out
        value = (1 - s) * u("+") + s * u("-")
        value_out = (1 - s_out) * u + s_out * u_outside + ρ_old * q_given
        self.moments = inner(outer(n, point_out - spatial(centre)), H) * ds
        self.differences = (value_out - u) * dot(n, h) * ds
        for side in "+-":
            self.moments += inner(outer(n(side), point - spatial(centre)(side)), H(side)) * dS
            self.differences += (value - u(side)) * dot(n(side), h(side)) * dS

        self.gradient_change = fields.vector()
        self.differences_change = ufl.derivative(self.differences, u, self.change)
        self.skew = ufl.derivative(conduction, self.gradient, self.gradient_change)


class FormAssembly:
    """Assembles the WeakForm through DOLFINx at every call."""

    def __init__(self, fields: Fields) -> None:
        self._geometry = geometry = fields.domain.geometry
        self._fields, mesh = fields, fields.domain.mesh
        dimension = mesh.topology.dim
        mesh.topology.create_connectivity(dimension - 1, dimension)
        mesh.topology.create_connectivity(dimension, dimension - 1)
        of_cell = mesh.topology.connectivity(dimension, dimension - 1)
        facets = of_cell.array[of_cell.offsets[geometry.exterior.cell] + geometry.exterior.side]
        skin, to_mesh, *_ = meshing.create_submesh(mesh, dimension - 1, np.sort(facets))
        self._form = form = WeakForm(fields, skin)
        on_skin = form.facets["temperature"].function_space
        self._skin_index = on_skin.dofmap.list[to_mesh.sub_topology_to_topology(facets, True), 0]

        names = ["residual", "jacobian", "by_temperature", "by_conductivity", "inflow"]
        if geometry.skew:
            names += ["moments", "differences", "differences_change", "skew"]
        replace_unreadable_configuration(cache_folder())
        options = {"cache_dir": cache_folder() / "forms"}
        self._compiled = {
            name: fem.form(getattr(form, name), jit_options=options, entity_maps=[to_mesh])
            for name in names
        }
        self.matrix = petsc.create_matrix(self._compiled["jacobian"])
        self._scratch = petsc.create_matrix(self._compiled["jacobian"])
        self.balance = Balance.allocate(geometry.volume.size, facets.size)

    def begin(self, step: float) -> None:
        self._form.step.value = step
        for function, values in zip(self._form.facets.values(), self._fields.facets, strict=True):
            function.x.array[self._skin_index] = values
        if self._geometry.skew:
            owned, dimension = self._geometry.owned, self._fields.domain.dimension
            self._inverse = np.zeros((owned, 3, 3))
            moments = self._vector("moments").reshape(-1, dimension, dimension)
            self._inverse[:, :dimension, :dimension] = moments[:owned]
            invert_moments(self._inverse, dimension)

    def residual(self) -> None:
        if self._geometry.skew:
            self._solve_for_gradient("differences", self._form.gradient)
        balance, owned = self.balance, self._geometry.owned
        balance.residual[:] = self._vector("residual")
        balance.inflow[:] = self._vector("inflow")[self._skin_index]
        balance.conductance[:owned] = self._diagonal("by_temperature")
        balance.sensitivity[:owned] = self._diagonal("by_conductivity")

    def jacobian(self) -> None:
        self._assemble("jacobian", self.matrix)

    def add_skew(self, change: Floats, result: Floats) -> None:
        self._form.change.x.array[: change.size] = change
        self._form.change.x.scatter_forward()
        self._solve_for_gradient("differences_change", self._form.gradient_change)
        result += self._vector("skew")[: result.size]

    def _solve_for_gradient(self, differences: str, gradient: Any) -> None:
        owned = self._geometry.owned
        sums = self._vector(differences).reshape(-1, 3)[:owned]
        gradient.x.array[: 3 * owned] = np.einsum("cij,cj->ci", self._inverse, sums).ravel()
        gradient.x.scatter_forward()

    def _vector(self, name: str) -> Floats:
        vector = fem.assemble_vector(self._compiled[name])
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array

    def _assemble(self, name: str, matrix: Any) -> None:
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._compiled[name])
        matrix.assemble()

    def _diagonal(self, name: str) -> Floats:
        self._assemble(name, self._scratch)
        diagonal = self._scratch.getDiagonal()
        values = diagonal.array.copy()
        diagonal.destroy()
        return values

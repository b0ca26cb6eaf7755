"""The paper's own iterations on the paper's column, for study. The product uses none of them.

A step solves w(U) + τ A(U) U = g. Every method corrects U by (D + τ A)⁻¹ times the residual, where
the diagonal D is dw/du, less its latent part if χ is lagged.
"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.linalg import solveh_banded

from pf_fem.case.materials import Material
from pf_fem.physics.cells import Cells, accept, follow, start_from
from pf_fem.physics.thermal import pack
from pf_fem.support.errors import InputError, suggest
from pf_fem.support.typing import Floats, Indices, Mask
from pf_fem.verification import paper

Method = Literal["newton", "double", "lag_conductivity", "lag_curve", "lag_both"]


class Study(NamedTuple):
    """One entry for each step."""

    solves: Indices
    """Linear solves."""
    converged: Mask
    contraction: Floats
    """The mean ratio of each (outer) correction to the one before, or 0 if one was enough."""
    temperature: Floats
    """(steps, cells): the last iterate, converged or not."""


def study_iteration(
    material: Material,
    method: Method,
    *,
    cells: int = 100,
    step: float = 0.01,
    max_iterations: int = 20,
) -> Study:
    """Run the paper's column, in its scaled units, until each step's residual is under 1e-8.

    As in the paper, a step that reaches `max_iterations` is accepted: look at `converged`.

    - `newton`: plain Newton, with k renewed at each iterate.
    - `double`: fix k, converge Newton, and repeat.
    - `lag_conductivity`: k from the iterate before, for the problem without latent heat.
    - `lag_curve`: χ from the iterate before, for the problem with k fixed at the start of the step.
    - `lag_both`: k and χ from the iterate before.
    """
    if method not in get_args(Method):
        raise InputError(f"is unknown. {suggest(method, get_args(Method))}", key="method")
    if cells < 2 or max_iterations < 1 or not 0 < step <= paper.END:
        raise InputError(f"needs cells ≥ 2, max_iterations ≥ 1 and 0 < step ≤ {paper.END:g}.")
    column = _Column(material, method, cells, step, max_iterations)
    rows = [column.advance(n * step) for n in range(1, round(paper.END / step) + 1)]
    return Study(*map(np.array, zip(*rows, strict=True)))


class _Column:
    """Cell-centred differences on (0, 1), with harmonic means of k on the faces."""

    def __init__(self, material: Material, method: str, size: int, step: float, cap: int) -> None:
        self._method, self._step, self._cap = method, step, cap
        full, sensible = pack(material), pack(material.replace(latent_heat=0.0))
        index = np.zeros(size, np.int32)
        self._cells = Cells.allocate(sensible if method == "lag_conductivity" else full, index)
        lags_curve = method in ("lag_curve", "lag_both")
        self._implicit = Cells.allocate(sensible, index) if lags_curve else self._cells
        liquid = np.full(size, paper.initial_liquid_fraction(material))
        start_from(self._cells, np.full(size, paper.COLD), liquid)

    def advance(self, time: float) -> tuple[int, bool, float, Floats]:
        cells, u = self._cells, self._cells.temperature.copy()
        self._old, self._top = cells.enthalpy.copy(), paper.surface(time)
        self._move(u)
        faces, solves, sizes = self._faces(), 0, list[float]()
        while not (converged := self._is_solved(faces)) and len(sizes) < self._cap:
            before = u
            for _ in range(self._cap if self._method == "double" else 1):
                u, solves = u - self._correction(faces), solves + 1
                self._move(u)
                if self._method == "double" and self._is_solved(faces):
                    break
            sizes.append(math.dist(u, before))
            if self._method != "lag_curve":
                faces = self._faces()
        accept(cells)
        # The later half, since the first corrections say little of the limit.
        late = sizes[(len(sizes) - 1) // 2 :]
        contraction = (late[-1] / late[0]) ** (1 / (len(late) - 1)) if len(late) > 1 else 0.0
        return solves, converged, contraction, u

    def _move(self, u: Floats) -> None:
        follow(self._cells, u, self._step, 0, True)
        if self._implicit is not self._cells:
            follow(self._implicit, u, self._step, 0, True)

    def _faces(self) -> Floats:
        """τ k / h² on each face, the two ends included."""
        half = np.concatenate([[0], 0.5 / self._cells.conductivity, [0]])
        return self._step * self._cells.material.size**2 / (half[:-1] + half[1:])

    def _residual(self, faces: Floats) -> Floats:
        u = np.concatenate([[self._top], self._cells.temperature, [paper.COLD]])
        return self._cells.enthalpy - self._old - np.diff(faces * np.diff(u))

    def _is_solved(self, faces: Floats) -> bool:
        return bool(np.abs(self._residual(faces)).max() <= paper.TOLERANCE)

    def _correction(self, faces: Floats) -> Floats:
        bands = [-faces[:-1], self._implicit.capacity + faces[:-1] + faces[1:]]
        return solveh_banded(bands, self._residual(faces))

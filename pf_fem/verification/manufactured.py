"""Manufactured solutions: a temperature for which each closure's χ is known in closed form.

On 0 < z < 1, in scaled units, F(u) = exp(u) = ½ + a(z) cos 2πt. The ground cools and warms again,
so under hysteresis χ rests, follows G = √F, rests, and follows F. Nothing here uses the library's
laws, and the heat source is what the equation then needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pf_fem.support.typing import Floats
from pf_fem.verification.benchmarks import history
from pf_fem.verification.checks import Check, order

RATE, OMEGA = 5.0, 2 * np.pi
C_FROZEN, C_THAWED, K_FROZEN, K_THAWED = 0.2, 0.3, 0.2, 0.1
PLAY = {"type": "hysteresis", "envelope": {"type": "exponential", "b": 0.5}}
CLOSURES = {
    "equilibrium": {"type": "equilibrium"},
    "kinetic": {"type": "kinetic", "rate": RATE},
    "hysteresis": PLAY,
    "lagged": PLAY | {"lagged": True},
}


@dataclass(frozen=True)
class Manufactured:
    """The solution for one of CLOSURES, and for what the conductivity `follows`."""

    closure: str
    follows: str = "freezing_curve"
    order: int = 1
    """In time."""

    def share(self, z: Floats, t: float | Floats) -> Floats:
        """F(u)."""
        return 0.5 + _amplitude(z) * np.cos(OMEGA * t)

    def temperature(self, z: Floats, t: float | Floats) -> Floats:
        """u."""
        return np.log(self.share(z, t))

    def liquid_fraction(self, z: Floats, t: float | Floats) -> Floats:
        """χ."""
        share, swing = self.share(z, t), _amplitude(z)
        if self.closure == "equilibrium":
            return share
        if self.closure == "kinetic":
            return 0.5 + swing * np.real(np.exp(1j * OMEGA * t) * RATE / (RATE + 1j * OMEGA))
        cooling = np.minimum(0.5 + swing, np.sqrt(share))
        return np.where(t <= 0.5, cooling, np.maximum(np.sqrt(0.5 - swing), share))

    def source(self, z: Floats, t: float, step: float) -> Floats:
        """The mean of ∂w/∂t − ∂(k ∂u/∂z)/∂z over a step: under hysteresis, ∂χ/∂t jumps."""
        gauss = t - step * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))
        h = 1e-4  # Central differences are then good to about 1e-7.
        inflow = (self._flux(z + h / 2, gauss, h) - self._flux(z - h / 2, gauss, h)) / h
        return (self._enthalpy(z, t) - self._enthalpy(z, t - step)) / step - inflow.mean(axis=0)

    def _enthalpy(self, z: Floats, t: float) -> Floats:
        sensible = C_FROZEN * self.temperature(z, t) + (C_THAWED - C_FROZEN) * self.share(z, t)
        return sensible + self.liquid_fraction(z, t)

    def _flux(self, z: Floats, t: Floats, h: float) -> Floats:
        liquid = self.share if self.follows == "freezing_curve" else self.liquid_fraction
        k = K_FROZEN + (K_THAWED - K_FROZEN) * liquid(z, t)
        return k * (self.temperature(z + h / 2, t) - self.temperature(z - h / 2, t)) / h

    def error(self, cells: int, steps: int) -> float:
        """The root mean square of the errors in u and χ, over all cells and steps."""
        conductivity = {"frozen": K_FROZEN, "thawed": K_THAWED, "mixing": "arithmetic"}
        # Second order reads a source as its value at the end of the step.
        ahead, window = (0.0, 1 / steps) if self.order == 1 else (1e-6, 2e-6)
        soil = {
            "water_content": 1.0,
            "latent_heat": 1.0,
            "heat_capacity": {"frozen": C_FROZEN, "thawed": C_THAWED},
            "conductivity": conductivity | {"follows": self.follows},
            "freezing_curve": {"type": "exponential", "b": 1.0},
            "closure": CLOSURES[self.closure],
            "heat_source": lambda x, t: self.source(-x[0], t + ahead, window),
        }
        exact = {"temperature": lambda x, t: self.temperature(-x[0], t)}
        run = history(
            mesh={"column": {"depth": 1.0, "cells": cells}},
            materials={"soil": soil},
            initial=exact | {"liquid_fraction": lambda x, t: self.liquid_fraction(-x[0], 0.0)},
            boundaries={"top": exact, "bottom": exact},
            time={"end": 1.0, "step": 1 / steps, "order": self.order},
            solver={"tolerance": 1e-9},
        )
        z, t = run.depth, run.time[:, None]
        u, liquid = self.temperature(z, t), self.liquid_fraction(z, t)
        return np.sqrt(np.mean((run.temperature - u) ** 2 + (run.liquid_fraction - liquid) ** 2))


def _amplitude(z: Floats) -> Floats:
    return 0.3 + 0.1 * np.sin(7 * z)


def orders(closure: str, follows: str = "freezing_curve") -> Iterator[Check]:
    """The fitted orders in space, with τ ∝ h², and in time, on a fine mesh."""
    solution, cells, steps = Manufactured(closure, follows), (8, 16, 32), (40, 80, 160)
    in_space = [solution.error(n, n * n) for n in cells]
    yield Check("order in space", -order(cells, in_space), 2.2, 1.8)
    in_time = [solution.error(400, n) for n in steps]
    yield Check("order in time", -order(steps, in_time), 1.1, 0.9)


def second_order() -> Iterator[Check]:
    """The fitted order in time of `time.order = 2`. Hysteresis loses some: ∂χ/∂t jumps."""
    steps = 20, 40, 80
    for closure, least in (("equilibrium", 1.8), ("kinetic", 1.8), ("hysteresis", 0.9)):
        errors = [Manufactured(closure, order=2).error(800, n) for n in steps]
        yield Check(f"order in time, {closure}", -order(steps, errors), 2.2, least)

"""The examples of Peszynska and Slugg, in their scaled units, and the figures that they print."""

from typing import Any, NamedTuple

import numpy as np

import pf_fem as pf
from pf_fem.case.case import Case
from pf_fem.case.materials import Material
from pf_fem.physics.closures import AnyClosure, Equilibrium, Hysteresis, Kinetic
from pf_fem.physics.curves import Exponential
from pf_fem.physics.envelopes import Shifted, Tangent
from pf_fem.physics.histories import solve_cell
from pf_fem.physics.thermal import pack
from pf_fem.support.typing import Floats

END, COLD, TOLERANCE = 3.0, -5.0, 1e-8
"""The column's last time, its initial and bottom temperature, and the bound on its residual."""
CALIBRATIONS: dict[str, tuple[Exponential, Tangent | Shifted]] = {
    "i": (Exponential(b=0.7), Tangent(b=0.1, merge_temperature=-5.0)),
    "ii": (Exponential(b=1.0), Tangent(b=0.01, merge_temperature=-5.0)),
    "iii": (Exponential(b=0.5), Shifted(b=0.75, merge_temperature=-5.0)),
}
CLOSURES: dict[str, AnyClosure] = {
    "equilibrium": Equilibrium(),
    "kinetic": Kinetic(rate=5.0),
    "hysteresis": Hysteresis(envelope=CALIBRATIONS["ii"][1], lagged=True),
}
PRINTED_ITERATIONS = {
    (100, 0.01): ((3, 8, 4.34333), (3, 8, 4.28333), (3, 12, 6.88333)),
    (100, 0.1): ((4, 10, 6.26667), (4, 9, 6.0), (4, 12, 7.9)),
    (50, 0.01): ((3, 8, 4.28667), (3, 7, 4.22667), (3, 20, 7.63667)),
    (50, 0.1): ((4, 10, 6.1), (4, 9, 5.96667), (4, 12, 7.9)),
    (20, 0.01): ((3, 20, 9.87333), (3, 16, 4.10333), (3, 20, 12.9567)),
    (20, 0.1): ((5, 9, 6.03333), (4, 9, 5.96667), (4, 20, 8.43333)),
}
"""The least, the most and the mean a step, by cells and step, for each of CLOSURES."""


def soil(
    closure: AnyClosure, b: float = 1.0, follows: str = "freezing_curve", **changes: Any
) -> Material:
    """The column's material, with F(u) = exp(b u)."""
    return pf.Material(
        water_content=1.0,
        latent_heat=1.0,
        heat_capacity={"frozen": 2.21e-2, "thawed": 2.94e-2},
        conductivity={
            "frozen": 2.06e-2,
            "thawed": 1.51e-2,
            "mixing": "arithmetic",
            "follows": follows,
        },
        freezing_curve=Exponential(b=b),
        closure=closure,
    ).replace(**changes)


def surface(time: float) -> float:
    """The temperature at the top of the column."""
    return float(np.interp(time, [1, 2, 3], [5, -5, 5]))


def initial_liquid_fraction(material: Material) -> float:
    """F(u), and 0.1 more unless the closure is equilibrium."""
    curve, surplus = material.freezing_curve, 0.1 * (material.closure.type != "equilibrium")
    return min(float(curve(COLD, material.water_content)) + surplus, 1.0) if curve else 0.0


def column(material: Material, cells: int = 100, step: float = 0.01) -> Case:
    """The PDE example, solved to the paper's tolerance."""
    capacity = float(pack(material)[0]["frozen_capacity"])
    return pf.Case(
        mesh={"column": {"depth": 1.0, "cells": cells}},
        materials={"soil": material},
        initial={"temperature": COLD, "liquid_fraction": initial_liquid_fraction(material)},
        boundaries={
            "top": {"temperature": lambda x, t: surface(t)},
            "bottom": {"temperature": COLD},
        },
        time={"end": END, "step": step},
        solver={"tolerance": TOLERANCE / capacity},
    )


class Effort(NamedTuple):
    """The linear solves of each step, those of failed attempts included, and the steps cut."""

    solves: list[int]
    cut_steps: int


def effort(case: Case) -> Effort:
    """What the product's solver spends on a case."""
    simulation = pf.Simulation(case)
    return Effort([state.iterations for state in simulation], simulation.cut_steps)


def coupled_cell(step: float) -> tuple[Floats, Floats, Floats]:
    """t, u and χ of the ODE example (u + χ)' + 0.02 u = f, with lagged hysteresis."""
    steps = round(10 / step)
    t = 10 * np.arange(steps + 1) / steps
    source = np.where(t < 1, 16 * np.cos(np.pi * t) - 15, 4 * np.cos(np.pi * t) + 4 * t - 30)
    closure = Hysteresis(envelope=Tangent(b=0.1, merge_temperature=-5.0), lagged=True)
    return t, *solve_cell(
        soil(closure, heat_capacity=1.0),
        t,
        source,
        initial_temperature=-0.2,
        initial_liquid_fraction=np.exp(-0.5),
        conductance=0.02,
    )

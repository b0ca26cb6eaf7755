"""Exact cases of excess ice and of salt."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx

import pf_fem as pf
from pf_fem.physics.brine import depression
from pf_fem.physics.excess_ice import ICE_DENSITY
from pf_fem.support.units import DAY
from pf_fem.verification.checks import Check
from pf_fem.verification.exact import Neumann

SHARP = {"type": "linear", "width": 1e-4}
SOIL: dict[str, Any] = {
    "water_content": 0.4,
    "heat_capacity": {"frozen": 2.0e6, "thawed": 2.9e6},
    "conductivity": {"frozen": 2.2, "thawed": 1.5},
    "freezing_curve": SHARP,
}
COLUMN = {"depth": 20.0, "top_cell": 0.01, "growth": 1.02}
THAW: dict[str, Any] = {
    "initial": {"temperature": -2.0},
    "boundaries": {"top": {"temperature": 5.0}},
    "time": {"end": 365 * DAY, "step": DAY},
}
SEA_WATER = 35.0
"""g/kg."""
BRINE: dict[str, Any] = {
    "water_content": 0.4,
    "heat_capacity": 2.5e6,
    "conductivity": 2.0,
    "freezing_curve": SHARP,
    "salinity": SEA_WATER,
}


def thawing(excess_ice: float, sideways: bool = False) -> Neumann:
    """`SOIL` under `THAW`, in the coordinates of the ground as it was.

    Heat that comes from above has less far to go. From the side, it has less room.
    """
    left = 1 - excess_ice
    return Neumann(
        surface_temperature=5.0,
        initial_temperature=-2.0,
        frozen_conductivity=2.2,
        thawed_conductivity=1.5 * left if sideways else 1.5 / left,
        frozen_heat_capacity=2.0e6,
        thawed_heat_capacity=2.9e6 * left,
        latent_heat=334e6 * (0.4 * left + ICE_DENSITY * excess_ice),
    )


def settlement() -> Iterator[Check]:
    """A column after a year of thaw, for three shares of excess ice."""
    for share in (0.2, 0.4, 0.6):
        sunk = _history({"column": COLUMN}, SOIL | {"excess_ice": share}, THAW)["settlement:column"]
        exact = share * float(thawing(share).front(365 * DAY))
        yield Check(f"excess ice {share:g} (%)", 100 * abs(sunk[-1] / exact - 1), 1)


def settlement_in_a_section() -> Iterator[Check]:
    """Thaw from above against the column, and from the side against the exact front."""
    soil = SOIL | {"excess_ice": 0.4}
    short = THAW | {"time": {"end": 100 * DAY, "step": DAY}}
    column = _history({"column": {"depth": 4.0, "cells": 80}}, soil, short)["settlement:column"]
    level = _history({"box": {"size": [2.0, 4.0], "cells": [2, 80]}}, soil, short)
    yield Check("from above (mm)", 1e3 * np.abs(level["greatest_settlement"] - column).max(), 0.1)

    strip = {"box": {"size": [10.0, 1.0], "cells": [400, 1]}}
    ice = _history(strip, soil, short | {"boundaries": {"left": {"temperature": 5.0}}})[
        "ice_volume"
    ]
    exact = float(thawing(0.4, sideways=True).front(100 * DAY))
    yield Check("from the side (%)", 100 * abs(10.0 * (1 - ice[-1] / ice[0]) / exact - 1), 1)


def saline_curve() -> Iterator[Check]:
    """Where sea water freezes, and a silt's liquid shares against the roots of the rule."""
    sand = pf.Material(**BRINE)
    onset = brentq(lambda u: sand.liquid_fraction(u) - (1 - 1e-6), -3, 0)
    yield Check("sea water against −1.922 °C (K)", abs(onset + 1.922), 5e-4)

    def miss(share: float, u: float) -> float:
        return (share / 0.15) ** (-1 / 0.4) + depression(SEA_WATER) / share + u

    silt = sand.replace(freezing_curve={"type": "power", "a": 0.15 * 0.4, "b": -0.4})
    points = [-2.0, -3.0, -5.0, -10.0]
    exact = [brentq(miss, 0.01, 1, (u,)) for u in points]
    yield Check("a silt's liquid share", np.abs(silt.liquid_fraction(points) - exact).max(), 1e-6)


def saline_speed() -> float:
    """s (m/√s), where ice reaches 2 s √t into `BRINE` at 2 °C under a surface at −10 °C.

    In η = x / (2 √t) the heat equation is k u″ + 2 η (dw/du) u′ = 0. It is shot from the front.
    """
    from scipy.integrate import solve_ivp

    k, capacity, latent, d0 = 2.0, 2.5e6, 0.4 * 334e6, depression(SEA_WATER)
    root = math.sqrt(k / capacity)

    def rates(η: float, state: Any) -> list[float]:
        return [state[1], -2 * η * (capacity + latent * d0 / state[0] ** 2) / k * state[1]]

    def surface(s: float) -> float:
        slope = 2 * (2.0 + d0) / (math.sqrt(math.pi) * root * erfcx(s / root))
        return solve_ivp(rates, (s, 0), [-d0, slope], rtol=1e-9).y[0, -1]

    return brentq(lambda s: surface(s) + 10, 0.01 * root, root)


def saline_front() -> Iterator[Check]:
    """How deep ice reaches in ground with sea water after 30 days."""
    end = 30 * DAY
    simulation = pf.Simulation(
        pf.Case(
            mesh={"column": {"depth": 10.0, "top_cell": 0.005, "growth": 1.01}},
            materials={"sand": BRINE},
            initial={"temperature": 2.0},
            boundaries={"top": {"temperature": -10.0}},
            time={"end": end, "step": DAY / 8},
        )
    )
    for _ in simulation:
        pass
    cells = simulation.to_frame().sort_values("depth")
    front = np.interp(-depression(SEA_WATER), cells.temperature, cells.depth)
    yield Check("front (%)", 100 * abs(front / (2 * saline_speed() * math.sqrt(end)) - 1), 1)


def _history(mesh: dict[str, Any], soil: dict[str, Any], rest: dict[str, Any]) -> dict[str, Any]:
    from pf_fem.runs.watching import watch
    from pf_fem.support.parallel import world

    return watch(pf.Case(mesh=mesh, materials={"soil": soil}, **rest), world(), yearly=True).history


BENCHMARKS: dict[str, Callable[[], Iterator[Check]]] = {
    "settlement": settlement,
    "settlement-section": settlement_in_a_section,
    "saline-curve": saline_curve,
    "saline-front": saline_front,
}

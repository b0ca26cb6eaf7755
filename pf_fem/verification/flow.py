"""Flow against InterFrost's benchmarks and the convection of a porous square. All ranks take part.

The functions that measure take any mesh, so `benchmarks/flow.py` repeats them on finer ones.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pf_fem as pf
from pf_fem.physics import fluids
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, HOUR
from pf_fem.verification.checks import Check

type Tables = dict[str, Any]

UNBLOCKED = {
    "water_content": 0.5,
    "heat_capacity": {"frozen": 2.169e6, "thawed": 3.201e6},
    "conductivity": {"frozen": 2.619, "thawed": 1.839},
    "freezing_curve": {"type": "linear", "width": 1e-4},
    "hydraulic_conductivity": 1e-4,
    "impedance": 0,
}
"""The soil of TH1, which water passes whether it is frozen or not."""
INTERFROST_SOIL: Tables = {
    "water_content": 0.37,
    "latent_heat": 920 * 334000.0,
    "heat_capacity": {
        "frozen": 0.37 * 920 * 2060 + 0.63 * 2650 * 835,
        "thawed": 0.37 * 1000 * 4182 + 0.63 * 2650 * 835,
    },
    "conductivity": {
        "frozen": 0.37 * 2.14 + 0.63 * 9,
        "thawed": 0.37 * 0.6 + 0.63 * 9,
        "mixing": "arithmetic",
    },
    "freezing_curve": {"type": "gaussian", "width": 0.5, "residual": 0.05},
}
"""That of TH2 and TH3."""
SAND = INTERFROST_SOIL | {"hydraulic_conductivity": 1.3e-10 * 1000 * 9.81 / 1.793e-3}
FRONTS = {10: 0.19909, 100: 0.25197}
"""TH1: m after 20 days, by the flux in m/yr, from a spectral solution of the transient problem."""
THAW_HOURS = {
    0: (32.4, 34.7, 41.7),
    3: (18.1, 18.9, 20.7),
    9: (10.8, 11.8, 12.8),
    15: (8.6, 9.2, 10.1),
}
"""TH2: the least, the median and the greatest of the published codes, by the gradient in %."""
CLOSING_HOURS = 4.94
"""TH3 at 3 %: when the centre freezes. This is from an independent solver, and is not published."""
NUSSELT = {"bottom": 2.646, "left": 3.111}
"""At a Rayleigh number of 100, by the side that is heated."""
RADIUS = 0.5099
"""m, of TH3's frozen discs. Their centres lie 0.6 m from the talik's axis."""


def front(flux: float, cells: int, step: str) -> float:
    """TH1: how deep (m) frozen ground thaws in 20 days under 1 °C and a `flux` of water (m/yr)."""
    result = pf.run(
        pf.Case(
            mesh={"column": {"depth": 0.4, "cells": cells}},
            materials={"soil": UNBLOCKED},
            initial={"temperature": -1e-4},
            boundaries={
                "top": {"temperature": 1.0, "water_flux": flux / (365 * DAY)},
                "bottom": {"head": 0.0},
            },
            time={"end": "20 d", "step": step},
        )
    )
    return 0.4 - result.history["ice_volume"].iloc[-1] / 0.5


def inclusion(mesh: Any, gradient: float, step: str, end: str) -> pf.Case:
    """TH2 on the half below its axis, 3 m by 0.5 m, under a `gradient` of head (%)."""
    return pf.Case(
        mesh=mesh,
        materials={"sand": SAND},
        initial={"temperature": "where(max(abs(x - 1), depth) < 0.333 / 2, -5, 5)"},
        boundaries={"left": {"temperature": 5.0, "head": 0.03 * gradient}, "right": {"head": 0.0}},
        time={"end": end, "step": step},
    )


def talik(mesh: Any, gradient: float, step: str, end: str, start: Any = None) -> pf.Case:
    """TH3 on the half below its axis, 1 m by 0.5 m. Without a `start`, the mesh fits the disc."""
    sharply = f"where((x - 0.5)**2 + (depth - 0.6)**2 < {RADIUS}**2, -5, 5)"
    return pf.Case(
        mesh=mesh,
        materials={"sand": SAND},
        initial={"temperature": start or sharply},
        boundaries={
            "left": {"temperature": 5.0, "head": 0.01 * gradient},
            "right": {"head": 0.0},
            "bottom": {"temperature": -5.0},
        },
        time={"end": end, "step": step},
        output={"probes": {"centre": {"x": 0.5, "depth": 0.0}}},
    )


def talik_on_squares(count: int, gradient: float, step: str, end: str) -> pf.Case:
    """With so many cells a metre, of which those that the disc cuts have their mean enthalpy."""
    u = np.linspace(-5, 5, 2001)
    liquid = 0.05 + 0.95 * np.exp(-np.square(u.clip(max=0) / 0.5))
    frozen, thawed = INTERFROST_SOIL["heat_capacity"].values()
    sensible = np.cumsum(frozen + (thawed - frozen) * liquid) * (u[1] - u[0])
    w = sensible + SAND["latent_heat"] * SAND["water_content"] * liquid
    offsets = (np.arange(16) - 7.5) / 16 / count

    def start(x: Floats, time: float) -> Floats:
        across, up = x[0, :, None, None] + offsets[:, None], x[1, :, None, None] + offsets
        ice = (np.hypot(across - 0.5, up + 0.6) < RADIUS).mean(axis=(1, 2))
        return np.interp(ice * w[0] + (1 - ice) * w[-1], w, u)

    box = {"size": [1.0, 0.5], "cells": [count, count // 2]}
    return talik({"box": box}, gradient, step, end, start)


def hours_to_zero(table: Any, column: str) -> float:
    """When a temperature in a result's `table` first passes 0 °C; infinite if it never does."""
    time, u = table["time"].to_numpy(), table[column].to_numpy()
    if not (passed := np.flatnonzero(u * u[0] <= 0)).size:
        return np.inf
    i = passed[0]
    return (time[i] + (time[i - 1] - time[i]) * u[i] / (u[i] - u[i - 1])) / HOUR


def square(mesh: Any, rayleigh: float, heated: str, days: float) -> pf.Case:
    """A sealed metre of rock fill, 10 K warmer on the `heated` side, which conducts 10 W.

    Heated from below, it starts with one faint roll.
    """
    carrying = fluids.AIR_CAPACITY * fluids.AIR_MOBILITY * fluids.AIR_EXPANSION
    rock = {"water_content": 0.0, "heat_capacity": 1e6, "conductivity": 1.0}
    cooled, start = {
        "bottom": ("top", "10 * depth + 0.5 * cos(pi * x) * sin(pi * depth)"),
        "left": ("right", "10 * (1 - x)"),
    }[heated]
    return pf.Case(
        mesh=mesh,
        materials={"fill": rock | {"air_permeability": rayleigh / (10 * carrying)}},
        initial={"temperature": start},
        boundaries={heated: {"temperature": 10.0}, cooled: {"temperature": 0.0}},
        time={"end": days * DAY, "step": "1 d"},
    )


def nusselt(result: pf.Result, heated: str) -> float:
    """The heat that crosses a `square` at the end, over what it would conduct."""
    return result.history[f"boundary_power:{heated}"].iloc[-1] / 10


def _closure(result: pf.Result) -> Iterator[Check]:
    yield Check("energy error", result.summary["energy_error"], 1e-6)
    yield Check("water error", result.summary["water"]["error"], 1e-6)


def advected_thaw() -> Iterator[Check]:
    """TH1, on 4 mm cells."""
    for flux, depth in FRONTS.items():
        yield Check(f"front at {flux} m/yr (mm)", 1e3 * abs(front(flux, 100, "2 h") - depth), 1)


def washed_inclusion() -> Iterator[Check]:
    """TH2 at 3 %, on 2.1 cm cells."""
    mesh = {"box": {"size": [3.0, 0.5], "cells": [144, 24]}}
    result, (least, _, most) = pf.run(inclusion(mesh, 3, "10 min", "21 h")), THAW_HOURS[3]
    yield Check(
        "the last ice melts after (h)", hours_to_zero(result.history, "coldest"), most, least
    )
    yield from _closure(result)


def closing_talik() -> Iterator[Check]:
    """TH3 at 3 and 9 %, on 2 cm cells."""
    closing = pf.run(talik_on_squares(50, 3, "3 min", "5.5 h"))
    hours, limits = hours_to_zero(closing.probes, "centre"), CLOSING_HOURS * np.array([1.05, 0.95])
    yield Check("at 3 % it freezes after (h)", hours, *limits.round(2))
    yield from _closure(closing)
    opening = pf.run(talik_on_squares(50, 9, "20 min", "40 h"))
    yield Check("at 9 % it is, after 40 h (°C)", opening.probes["centre"].iloc[-1], 4.6, 4.2)


def convection() -> Iterator[Check]:
    """A porous square of 40 by 40 cells, above the onset of convection and below it."""
    mesh = {"box": {"size": [1.0, 1.0], "cells": [40, 40]}}
    for heated, expected in NUSSELT.items():
        found = nusselt(pf.run(square(mesh, 100, heated, 8)), heated)
        yield Check(f"Nusselt, warm {heated} (%)", 100 * abs(found / expected - 1), 2)
    still = nusselt(pf.run(square(mesh, 35, "bottom", 40)), "bottom")
    yield Check("Nusselt − 1 at Ra = 35", abs(still - 1), 1e-4)


BENCHMARKS: dict[str, Callable[[], Iterator[Check]]] = {
    "flow-thaw": advected_thaw,
    "flow-inclusion": washed_inclusion,
    "flow-talik": closing_talik,
    "flow-air": convection,
}

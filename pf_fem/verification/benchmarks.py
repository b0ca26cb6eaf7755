"""The solver against exact solutions and a published comparison of codes. All ranks take part."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import pf_fem as pf
from pf_fem.case.meshes import TaggedMesh
from pf_fem.support.typing import Floats
from pf_fem.support.units import DAY, HOUR, YEAR
from pf_fem.verification.checks import Check, order
from pf_fem.verification.exact import DampedWave, LineSink, Lunardini, Neumann
from pf_fem.verification.flow import INTERFROST_SOIL

GROUND = {
    "frozen_conductivity": 2.619,
    "thawed_conductivity": 1.839,
    "frozen_heat_capacity": 2.169e6,
    "thawed_heat_capacity": 3.201e6,
    "latent_heat": 1.67e8,
}
"""Of Kurylyk et al. (2014)."""
THAW = Neumann(surface_temperature=5.0, initial_temperature=-5.0, **GROUND)
FREEZE = Neumann(surface_temperature=-5.0, initial_temperature=5.0, **GROUND)
PIPE = LineSink(power=150.0, initial_temperature=5.0, **GROUND)
THREE_ZONES = Lunardini(
    initial_temperature=4.0,
    surface_temperature=-6.0,
    solidus=-4.0,
    frozen_conductivity=3.462696,
    mushy_conductivity=2.939946,
    thawed_conductivity=2.417196,
    heat_capacity=690030.0,
    latent_heat=1680 * 334560 * (0.2 - 0.0782),
)
"""InterFrost's case T1."""


def neumann(exact: Neumann) -> Iterator[Check]:
    """A sharp front after 100 daily steps, on 2 cm cells."""
    depth, end = 20.0, 100 * DAY
    cells = _finish(
        mesh={"column": {"depth": depth, "cells": 1000}},
        materials={"soil": _sharp(exact)},
        initial={"temperature": exact.initial_temperature},
        boundaries={"top": {"temperature": exact.surface_temperature}},
        time={"end": end, "step": DAY},
    )
    changed = abs(cells.liquid_fraction.mean() - (exact.initial_temperature > 0))
    yield Check("front (mm)", 1e3 * abs(depth * changed - float(exact.front(end))), 5)
    yield Check("temperature (K)", _worst(cells, exact.temperature(cells.depth, end)), 0.1)


def neumann_in_time() -> Iterator[Check]:
    """The fitted order of `time.order = 2` at a sharp front, which is not smooth enough for 2."""
    end, counts, errors = 100 * DAY, (10, 20, 40, 80), []
    for count in counts:
        cells = _finish(
            mesh={"column": {"depth": 20.0, "top_cell": 0.002, "growth": 1.002}},
            materials={"soil": _sharp(THAW)},
            initial={"temperature": THAW.initial_temperature},
            boundaries={"top": {"temperature": THAW.surface_temperature}},
            time={"end": end, "step": end / count, "order": 2},
        )
        gap = cells.temperature - THAW.temperature(cells.depth, end)
        errors.append(np.sqrt(np.average(gap**2, weights=cells.volume)))
    yield Check("order in time, sharp front", -order(counts, errors), 2.2, 1.2)


def lunardini() -> Iterator[Check]:
    """The profile after a day, for three widths of the mushy zone."""
    for solidus in (-4.0, -1.0, -0.1):
        exact = replace(THREE_ZONES, solidus=solidus)
        zones = exact.frozen_conductivity, exact.mushy_conductivity, exact.thawed_conductivity
        # A table is continuous, so each jump of k becomes a ramp 0.01 K wide.
        ramps = np.add.outer([solidus, 0], [-0.005, 0.005]).ravel().tolist()
        soil = {
            "water_content": 1.0,
            "latent_heat": exact.latent_heat,
            "heat_capacity": exact.heat_capacity,
            "conductivity": {"temperature": ramps, "value": [zones[i] for i in (0, 1, 1, 2)]},
            "freezing_curve": {"type": "linear", "width": -solidus},
        }
        cells = _finish(
            mesh={"column": {"depth": 4.0, "cells": 1600}},
            materials={"soil": soil},
            initial={"temperature": exact.initial_temperature},
            boundaries={"top": {"temperature": exact.surface_temperature}},
            time={"end": DAY, "step": 180.0},
        )
        error = _worst(cells, exact.temperature(cells.depth, DAY))
        yield Check(f"temperature, solidus {solidus:g} °C (K)", error, 0.05)


def annual_wave() -> Iterator[Check]:
    """A wave of ±10 K in dry rock, at every cell and daily step of a year."""
    exact = DampedWave(mean=-2.0, amplitude=10.0, diffusivity=1e-6)
    run = history(
        mesh={"column": {"depth": 30.0, "cells": 300}},
        materials={"rock": {"water_content": 0.0, "heat_capacity": 2e6, "conductivity": 2.0}},
        initial={"temperature": lambda x, t: exact.temperature(-x[0], 0)},
        boundaries={"top": {"temperature": lambda x, t: exact.temperature(0, t)}},
        time={"end": YEAR, "step": DAY},
    )
    error = run.temperature - exact.temperature(run.depth, run.time[:, None])
    yield Check("temperature (K)", np.abs(error).max(), 0.05)


def line_sink() -> Iterator[Check]:
    """A freeze pipe after 30 days, on an axisymmetric mesh of 1 cm cells."""
    from dolfinx import mesh

    from pf_fem.support.parallel import world

    inner, outer, end = 0.01, 8.01, 30 * DAY
    ring = mesh.create_rectangle(
        world(), [[inner, -1], [outer, 0]], [800, 1], mesh.CellType.quadrilateral,
        ghost_mode=mesh.GhostMode.shared_facet,
    )  # fmt: skip
    wall = mesh.locate_entities_boundary(ring, 1, lambda x: np.isclose(x[0], inner))
    tags = mesh.meshtags(ring, 1, wall, np.ones_like(wall))
    cells = _finish(
        mesh=TaggedMesh(mesh=ring, facet_tags=tags, boundaries={"pipe": 1}, axisymmetric=True),
        materials={"soil": _sharp(PIPE)},
        initial={"temperature": PIPE.initial_temperature},
        boundaries={"pipe": {"heat_flux": -PIPE.power / (2 * np.pi * inner)}},
        time={"end": end, "step": 3 * HOUR},
    )
    frozen = np.average(1 - cells.liquid_fraction, weights=cells.volume)
    radius = np.sqrt(inner**2 + frozen * (outer**2 - inner**2))
    yield Check("front (mm)", 1e3 * abs(radius - PIPE.front(end)), 5)
    far = cells[cells.x > 0.05]  # Nearer in, a cell is too wide for the logarithm.
    yield Check("temperature beyond 5 cm (K)", _worst(far, PIPE.temperature(far.x, end)), 0.1)


def inclusion() -> Iterator[Check]:
    """InterFrost's TH2 without flow, against the range of its 13 codes. Half, by symmetry."""
    simulation = pf.Simulation(
        pf.Case(
            mesh={"box": {"size": [3.0, 0.5], "cells": [144, 24]}},
            materials={"soil": INTERFROST_SOIL},
            initial={"temperature": "where(max(abs(x - 1), depth) < 0.333 / 2, -5, 5)"},
            boundaries={"left": {"temperature": 5.0}},
            time={"end": "48 h", "step": "5 min"},
        )
    )
    hours = np.inf
    for state in simulation:
        if all(simulation.mesh.comm.allgather((state.temperature.x.array >= 0).all())):
            hours = state.time / HOUR
            break
    yield Check("the last ice melts after (h)", hours, 41.7, 32.4)


def simplices(cell: str) -> Iterator[Check]:
    """The thaw front on squares or cubes cut into simplices, which take the hybrid scheme."""
    sides, counts = (1, (16, 32, 64)) if cell == "triangle" else (2, (8, 16, 32))
    boxes = [
        {"size": [0.125] * sides + [1.0], "cells": [n // 8] * sides + [n], "cell": cell}
        for n in counts
    ]
    errors = [thaw_errors({"box": box}, 2 * n) for box, n in zip(boxes, counts, strict=True)]
    front, temperature, overshoot = np.transpose(errors)
    yield Check("front, finest mesh (mm)", 1e3 * front[-1], 5)
    yield Check("order of the front", -order(counts, front), least=0.8)
    yield Check("order of the temperature", -order(counts, temperature), least=0.8)
    yield Check("overshoot (K)", overshoot.max(), 1e-6)
    # The scheme needs its repair while the warmed layer is thinner than a cell.
    yield Check("overshoot, 3 s steps (K)", thaw_errors({"box": boxes[1]}, 20, 60.0)[2], 1e-6)


def thaw_errors(mesh: dict[str, Any], steps: int, end: float = 20 * DAY) -> tuple[float, ...]:
    """On a mesh 1 m deep: the mean errors of the front (m) and the temperature (K), and the most
    that any cell leaves the range of the initial and boundary temperatures (K)."""
    run = history(
        mesh=mesh,
        materials={"soil": _sharp(THAW)},
        initial={"temperature": THAW.initial_temperature},
        boundaries={
            "top": {"temperature": THAW.surface_temperature},
            "bottom": {"temperature": lambda x, t: THAW.temperature(1.0, t)},
        },
        time={"end": end, "step": end / steps},
    )
    share = run.volume / run.volume.sum()
    front = run.liquid_fraction @ share - THAW.front(run.time)
    error = np.abs(run.temperature - THAW.temperature(run.depth, run.time[:, None])) @ share
    above = run.temperature.max() - THAW.surface_temperature
    below = THAW.initial_temperature - run.temperature.min()
    return np.abs(front).mean(), error.mean(), max(above, below, 0.0)


class History(NamedTuple):
    """A whole run: the fields are (steps, cells)."""

    time: Floats
    depth: Floats
    volume: Floats
    temperature: Floats
    liquid_fraction: Floats


def history(**tables: Any) -> History:
    """Run a small case and keep the state after every step, on every rank."""
    simulation = pf.Simulation(pf.Case(**tables))
    topology, comm = simulation.mesh.topology, simulation.mesh.comm
    original = topology.original_cell_index[: topology.index_map(topology.dim).size_local]
    order = np.argsort(np.concatenate(comm.allgather(original)))

    def gathered(field: Any) -> Floats:
        return np.concatenate(comm.allgather(field.x.array[: len(original)]))[order]

    rows = [(s.time, gathered(s.temperature), gathered(s.liquid_fraction)) for s in simulation]
    time, *fields = map(np.array, zip(*rows, strict=True))
    cells = simulation.to_frame()
    return History(time, cells.depth.to_numpy(), cells.volume.to_numpy(), *fields)


def _sharp(exact: Neumann | LineSink) -> dict[str, Any]:
    return {
        "water_content": 1.0,
        "latent_heat": exact.latent_heat,
        "heat_capacity": {
            "frozen": exact.frozen_heat_capacity,
            "thawed": exact.thawed_heat_capacity,
        },
        "conductivity": {"frozen": exact.frozen_conductivity, "thawed": exact.thawed_conductivity},
        "freezing_curve": {"type": "linear", "width": 1e-4},
    }


def _finish(**tables: Any) -> Any:
    simulation = pf.Simulation(pf.Case(**tables))
    for _ in simulation:
        pass
    return simulation.to_frame()


def _worst(cells: Any, exact: Floats) -> float:
    return np.abs(cells.temperature.to_numpy() - exact).max()

"""Whether every hard mesh finishes, stays in range, conserves energy, and holds a linear field.

python benchmarks/any_mesh.py [FIRST LAST]     # seeds; by default 0 to 207
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hard_meshes import KINDS, HardMesh, make

import pf_fem as pf
from pf_fem.support.units import parse_duration

STEPS = ("1 min", "1 h", "1 d", "30 d", "1 yr")
CLOSURES = (
    "equilibrium",
    {"type": "kinetic", "rate": "1 / d"},
    {"type": "hysteresis", "envelope": {"type": "exponential", "b": 0.7}},
)


class Outcome(NamedTuple):
    """The worst of each measure, over a mesh's runs."""

    beyond: float
    """K outside the possible range."""
    energy_error: float
    linear_error: float
    """K; zero where facets are not flat."""
    cut_steps: int = 0
    repaired: float = 0.0
    """The share of the heat exchanged that was moved to keep the bounds."""


LIMITS = Outcome(beyond=0.01, energy_error=1e-6, linear_error=1e-7)


def sudden_change(mesh: HardMesh, seed: int, step: str) -> pf.Case:
    """Frozen ground that is warmed, or warm ground that is chilled, around a very unlike part."""
    random = np.random.default_rng([seed, 1])
    start, outside = [(-2.0, 10.0), (5.0, -25.0)][random.integers(2)]
    soil = {
        "water_content": 0.4,
        "heat_capacity": {"frozen": 1.9e6, "thawed": 2.8e6},
        "conductivity": {"frozen": 2.2, "thawed": 1.4},
        "freezing_curve": {"type": "exponential", "b": float(random.choice([2, 5, 50]))},
        "closure": CLOSURES[random.integers(3)],
    }
    # Foam, steel, and parts that differ from the soil by 1:2000 either way.
    capacity, k = [(5e4, 0.03), (3.6e6, 50.0), (5e4, 0.0011), (3e6, 2800.0)][random.integers(4)]
    part = {"water_content": 0.0, "heat_capacity": capacity, "conductivity": k}
    conditions = (
        {"temperature": outside},
        {"air_temperature": outside, "transfer_coefficient": 20.0},
    )
    return pf.Case(
        mesh=mesh.table,
        materials={n: (part if n == "part" else soil) | at for n, at in mesh.places.items()},
        initial={"temperature": start},
        boundaries={mesh.chilled: conditions[random.integers(2)]},
        time={"end": 4 * parse_duration(step), "step": step},
    )


def linear_error(mesh: HardMesh) -> float:
    """K, in the steady state of uniform rock whose whole outside follows a linear field."""
    slopes = {"x": 0.0 if mesh.table["axisymmetric"] else 0.7, "y": -2.5, "z": 1.3}
    axes = "xyz"[: mesh.dimension]
    field = " + ".join(f"{slopes[axis]} * {axis}" for axis in axes)
    outside = [name for name in mesh.outside if name != "left" or slopes["x"]]
    case = pf.Case(
        mesh=mesh.table,
        materials={"rock": {"water_content": 0.0, "heat_capacity": 2e6, "conductivity": 2.0}},
        initial={"temperature": "steady"},
        boundaries={name: {"temperature": field} for name in outside},
        time={"end": "1 d", "step": "1 d"},
    )
    simulation = pf.Simulation(case)
    next(iter(simulation))
    cells = simulation.to_frame()
    return float(np.abs(cells.temperature - sum(slopes[a] * cells[a] for a in axes)).max())


def try_out(mesh: HardMesh, seed: int) -> Outcome:
    """Four steps of each length, and the linear field."""
    found, linear = [], linear_error(mesh) if mesh.flat else 0.0
    for step in STEPS:
        case = sudden_change(mesh, seed, step)
        condition = case.boundaries[mesh.chilled]
        ends = case.initial.temperature, condition.temperature or condition.air_temperature
        result = pf.run(case.replace(output={"every": step}))
        u = np.array([result.fields(time)["temperature"] for time in result.times])
        beyond, summary = max(min(ends) - u.min(), u.max() - max(ends), 0.0), result.summary
        repaired = summary["repaired_heat"] / summary["energy"]["exchanged"]
        found.append((beyond, summary["energy_error"], linear, summary["cut_steps"], repaired))
    return Outcome(*np.max(found, axis=0))


def main(first: int = 0, last: int = 8 * len(KINDS) - 1) -> None:
    """Print a line for each mesh, then the worst of all."""
    warnings.simplefilter("ignore", pf.InputWarning)
    outcomes, failures = [], 0
    print(f"{'seed':>4}  {'mesh':<30}", *(f"{name:>12}" for name in Outcome._fields), "seconds")
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, last + 1):
            began, mesh = time.process_time(), make(seed, Path(folder))
            try:
                outcomes.append(outcome := try_out(mesh, seed))
                wrong = any(np.greater(outcome, LIMITS)[:3])
                text = " ".join(f"{figure:12.2g}" for figure in outcome)
            except (pf.InputError, pf.RunError) as error:
                wrong, text = True, str(error)
            failures += wrong
            seconds = f"{time.process_time() - began:7.1f}{'  WRONG' * wrong}"
            print(f"{seed:4}  {mesh.name:<30}", text, seconds, flush=True)
    print(f"{'worst':<36}", *(f"{figure:12.2g}" for figure in np.max(outcomes, axis=0)))
    print(f"{last + 1 - first - failures} meshes right, {failures} wrong")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Do the 90 % intervals of `calibrate` hold the truth? python benchmarks/intervals.py [COUNT].

Each made-up borehole has its own true parameters and its own errors, which last for weeks and are
partly shared by its sensors. With `--closures`, boreholes of each closure are ranked instead.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import pf_fem as pf

DEPTHS = (0.1, 0.3, 0.6, 1.5)
STEP_DAYS = 3
PARAMETERS = {
    "peat": {"value": 0.2, "range": [0.05, 0.45]},
    "water": {"value": 0.35, "range": [0.15, 0.6]},
    "snow": {"value": 0.25, "range": [0.1, 0.6], "log": True},
}
CLOSURES = {
    "equilibrium": {"type": "equilibrium"},
    "kinetic": {"type": "kinetic", "rate": "0.05 / d"},
    "hysteresis": {"type": "hysteresis", "envelope": {"type": "exponential", "b": 0.3}},
}


def site(**tables: Any) -> pf.Case:
    """Peat on silt under snow, for a year that is fitted and half a year that is not."""
    curve = {"type": "exponential", "b": 2.0}
    peat = {"water_content": 0.6, "heat_capacity": {"frozen": 1.6e6, "thawed": 3e6}}
    peat |= {"conductivity": {"frozen": 1.1, "thawed": 0.45}, "depth": [0, "peat"]}
    silt = {"water_content": "water", "heat_capacity": {"frozen": 1.9e6, "thawed": 2.8e6}}
    silt |= {"conductivity": {"frozen": 2.1, "thawed": 1.3}, "depth": ["peat", 15.0]}
    air = "-5 + 16*sin(2*pi*t/year) + 3*sin(2*pi*t/(23*day))"
    snow = {"depth": "max(0, -0.3*sin(2*pi*t/year))", "conductivity": "snow"}
    return pf.Case(
        parameters=PARAMETERS,
        mesh={"column": {"depth": 15.0, "top_cell": 0.03, "growth": 1.2}},
        materials={
            "peat": peat | {"freezing_curve": curve},
            "silt": silt | {"freezing_curve": curve},
        },
        boundaries={"top": {"air_temperature": air, "snow": snow}},
        initial={"temperature": -4.0},
        time={"end": "546 d", "step": f"{STEP_DAYS} d"},
        output={"probes": {str(depth): {"depth": depth} for depth in DEPTHS}},
        calibration={"until": "366 d", "starts": 2},
        **tables,
    )


def errors(random: np.random.Generator, rows: int) -> np.ndarray:
    """0.1 to 0.3 K with a memory of 5 to 30 days, up to 80 % shared, and 0.03 K of white noise."""
    keep, shared = np.exp(-STEP_DAYS / random.uniform(5, 30)), random.uniform(0, 0.8)
    shocks = random.normal(size=(rows + 200, len(DEPTHS) + 1))
    slow = lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0)[200:]
    mixed = np.sqrt(shared) * slow[:, :1] + np.sqrt(1 - shared) * slow[:, 1:]
    return random.uniform(0.1, 0.3) * mixed + random.normal(0, 0.03, mixed.shape)


def borehole(seed: int, folder: Path, closure: str = "equilibrium") -> tuple[pf.Case, dict]:
    """A case with made-up observations in `folder`, and the true values of its parameters."""
    random = np.random.default_rng(seed)
    truth = {
        name: float(np.interp(random.uniform(0.1, 0.9), [0, 1], entry["range"]))
        for name, entry in PARAMETERS.items()
    }
    changes: dict[str, Any] = {f"parameters.{name}": value for name, value in truth.items()}
    changes |= {f"materials.{name}.closure": CLOSURES[closure] for name in ("peat", "silt")}
    probes = pf.run(site().replace(changes)).probes
    table = probes[list(map(str, DEPTHS))] + errors(random, len(probes))
    table.index = pd.Index(probes["time"] / 86400, name="day")
    table.to_csv(file := folder / f"borehole{seed}.csv")
    return site(observations={"file": file}), truth


def held(seed: int, folder: Path) -> dict[str, bool]:
    """For each parameter of one borehole, whether its interval holds the truth."""
    case, truth = borehole(seed, folder)
    found = pf.calibrate(case, folder / str(seed)).summary["parameters"]
    print(
        seed,
        *(f"{truth[k]:.3f}: {v['low']:.3f} to {v['high']:.3f}" for k, v in found.items()),
        sep=" | ",
    )
    return {name: found[name]["low"] <= truth[name] <= found[name]["high"] for name in truth}


def ranking(seed: int, folder: Path, closure: str) -> dict[str, float]:
    """The score of each closure, the best first, on one borehole that was made with `closure`."""
    case, _ = borehole(seed, folder, closure)
    result = pf.calibrate(case, folder / f"{closure}{seed}", closures=True)
    return {one["name"]: round(one["score"], 1) for one in result.summary["ranking"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=40)
    parser.add_argument("--closures", action="store_true")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first borehole")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pf.InputWarning)
    with tempfile.TemporaryDirectory() as name:
        folder, seeds = Path(name), range(options.first, options.first + options.count)
        if options.closures:
            for closure in CLOSURES:
                for seed in seeds:
                    print(f"Made with {closure}: {ranking(seed, folder, closure)}", flush=True)
            return
        table = pd.DataFrame([held(seed, folder) for seed in seeds])
    for name, hits in table.items():
        print(f"{name}: {hits.sum()} of {hits.size}")
    print(f"all: {table.to_numpy().mean():.0%}")


if __name__ == "__main__":
    main()

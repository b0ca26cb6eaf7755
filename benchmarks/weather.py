"""Fifty years under made-up weather: python benchmarks/weather.py.

A column with snow from precipitation and an energy balance runs beside a plain one, which has the
same air and snow as a resistance. The seconds are those of the processor, with all files written.
"""

import time
import warnings
from typing import Any

import numpy as np
from harness import check, misses, target
from scipy.signal import lfilter

import pf_fem as pf
from pf_fem.runs.watching import watch
from pf_fem.support.parallel import world

DAY, YEARS, RECORD = 86400.0, 50, 4


def weather(step: float) -> dict[str, Any]:
    """Four years of a subarctic site that repeat, with spells, calms and storms."""
    random, times = np.random.default_rng(1), np.arange(0, RECORD * 365.25 * DAY, 3600.0)

    def spells(days: float) -> Any:
        memory = np.exp(-1 / (24 * days))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=times.size))

    season, hour = -np.cos(2 * np.pi * times / (365.25 * DAY)), -np.cos(2 * np.pi * times / DAY)
    cloud, tilt, latitude = np.clip(0.5 + 0.4 * spells(1), 0, 1), 0.41 * season, np.radians(66)
    height = np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * hour
    air = -7 + 20 * season + 2 * (1 + season) * hour + 5 * spells(4)
    hourly = {
        "air": air,
        "shortwave": 1000 * height.clip(0) * (1 - 0.7 * cloud),
        "longwave": (0.72 + 0.25 * cloud) * 5.67e-8 * (air + 273.15) ** 4,
        "wind": np.abs(3 + 3 * spells(0.5)),
        "humidity": np.clip(65 + 30 * cloud + 8 * spells(0.5), 10, 100),
        "precipitation": 1.2e-4 * (cloud > 0.9) * spells(0.2).clip(0) ** 2,
        "depth": 0.4 * (-0.1 - season).clip(0) ** 0.5,
    }
    rows = round(step / 3600)
    return {
        name: {
            "times": times[::rows],
            "values": values.reshape(-1, rows).mean(axis=1),
            "repeat": "4 yr",
        }
        for name, values in hourly.items()
    }


def cases(step: float) -> tuple[pf.Case, pf.Case]:
    """The plain column, and the one with both."""
    series = weather(step)
    air, depth, precipitation = (series.pop(key) for key in ("air", "depth", "precipitation"))
    plain = pf.Case(
        mesh={"column": {"depth": 100.0, "top_cell": 0.02, "growth": 1.1}},
        materials={
            "peat": {"preset": "peat", "depth": [0.0, 0.2]},
            "silt": {"preset": "silt", "depth": [0.2, 100.0]},
        },
        initial={"temperature": -3.0},
        boundaries={"top": {"air_temperature": air, "snow": {"depth": depth, "conductivity": 0.2}}},
        time={"end": f"{YEARS} yr", "step": step},
    )
    top = {
        "air_temperature": air,
        "snow": {"precipitation": precipitation},
        "energy_balance": series,
    }
    return plain, plain.replace(boundaries={"top": top})


def timed(case: pf.Case) -> tuple[float, dict[str, Any]]:
    began = time.process_time()
    summary = pf.run(case).summary
    return time.process_time() - began, summary


def in_a_study(case: pf.Case) -> float:
    began = time.process_time()
    watch(case, world())
    return time.process_time() - began


def main() -> None:
    warnings.simplefilter("ignore", pf.InputWarning)
    for name, step, rounds in ("daily", DAY, 4), ("hourly", 3600.0, 1):
        pair = cases(step)
        tries = zip(*([timed(case) for case in pair] for _ in range(rounds)), strict=True)
        (plain, before), (both, summary) = (min(each, key=lambda run: run[0]) for each in tries)
        print(f"{summary['steps']} {name} steps on {summary['cells']} cells")
        for label, seconds, run in ("plain", plain, before), ("with both", both, summary):
            print(f"  {label}: {seconds:.2f} s, {run['iterations']['mean']:.2f} iterations a step")
        target("cost over the plain column", both / plain, most=2)
        if step == DAY:
            unwritten = [min(in_a_study(case) for _ in range(rounds)) for case in pair]
            target("the same in a study, with no files", unwritten[1] / unwritten[0], most=2)
        check("share of steps cut", summary["cut_steps"] / summary["steps"], 0.01)
        check("energy error", summary["energy_error"], 1e-6)
    raise SystemExit(bool(misses))


if __name__ == "__main__":
    main()

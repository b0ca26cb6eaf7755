"""How the depth, the cells and the steps of a column change its answer, for docs/choosing.md.

python benchmarks/choosing.py
"""

import warnings
from typing import Any

import pandas as pd

import pf_fem as pf

SITE = pf.Case(
    mesh={"column": {"depth": 100.0, "top_cell": 0.01, "growth": 1.1}},
    materials={
        "peat": {"depth": [0.0, 0.2], "preset": "peat"},
        "silt": {"depth": [0.2, float("inf")], "preset": "silt"},
    },
    initial={"temperature": "steady"},
    boundaries={
        "top": {
            "air_temperature": "-8 + 18*sin(2*pi*t/year) + 0.05*t/year",
            "snow": {"depth": "max(0, -0.3*sin(2*pi*t/year))", "conductivity": 0.25},
        },
        "bottom": {"heat_flux": 0.06},
    },
    spinup={"tolerance": 0.002},
    time={"end": "3 yr", "step": "1 d"},
    output={"probes": {"deep": {"depth": 10.0}}},
)


def answer(changes: dict[str, Any]) -> dict[str, float]:
    """The last year's active layer (m), the last temperature at 10 m (°C), and the effort."""
    result = pf.run(SITE.replace(changes))
    return {
        "active layer": result.annual["active_layer_thickness"].dropna().iloc[-1],
        "at 10 m": result.probes["deep"].iloc[-1],
        "cells": result.summary["cells"],
        "steps": result.summary["steps"],
    }


def study(key: str, values: list[Any], others: dict[str, Any] | None = None) -> None:
    """Print the answers for each value of `key`, and their errors against the last."""
    table = pd.DataFrame([answer((others or {}) | {key: value}) for value in values], values)
    for name in ("active layer", "at 10 m"):
        table[f"error, {name}"] = table[name] - table[name].iloc[-1]
    print(f"\n{key} {others or ''}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pf.InputWarning)  # Most of these set-ups are poor on purpose.
    for end in ("10 yr", "100 yr"):
        long = {"time.end": end, "time.step": f"{1 / 36} yr"}
        study("mesh.column.depth", [15.0, 30.0, 60.0, 120.0, 500.0], long)
    study("mesh.column.top_cell", [0.2, 0.1, 0.05, 0.02, 0.01, 0.002])
    study("mesh.column.growth", [1.5, 1.3, 1.2, 1.1, 1.02])
    for order in (1, 2):
        study("time.step", ["30 d", "10 d", "5 d", "1 d", "auto", "3 h"], {"time.order": order})

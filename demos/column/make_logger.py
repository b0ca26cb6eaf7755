"""Remake the synthetic logger.csv: python demos/column/make_logger.py.

The weather is random. The ground is pf-fem's own answer, plus noise, for thicker peat and denser
snow than case.toml has, so that there is a misfit to look at.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import pf_fem as pf

HERE = Path(__file__).parent
SENSORS = {f"Ground {depth:g} cm (°C)": depth / 100 for depth in (10, 30, 60, 150, 500)}


def write(table: pd.DataFrame) -> None:
    title = "# SYNTHETIC data for the pf-fem column demo. Nothing here was measured.\n"
    rows = table.to_csv(index_label="Date", lineterminator="\n")
    (HERE / "logger.csv").write_text(title + rows, encoding="utf-8")


def main() -> None:
    random = np.random.default_rng(1)
    dates = pd.date_range("2021-01-01", "2025-01-01")
    season = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 200) / 365.25)
    spells = lfilter([1], [1, -0.8], random.normal(size=dates.size)) * (1.9 - 0.6 * season)
    air = -8 + 18 * season + spells
    snow = np.full(dates.size, 14.0)
    for day in range(1, dates.size):
        fall = random.exponential(0.8) * (random.random() < 0.2)
        snow[day] = max(snow[day - 1] + (fall if air[day] < 0 else -0.8 * air[day]), 0)
    table = pd.DataFrame({"Air (°C)": air.round(1), "Snow (cm)": snow.round().astype(int)}, dates)
    write(table)

    truth = {
        "materials.peat.depth": [0.0, 0.2],
        "materials.silt.depth": [0.2, 6.0],
        "boundaries.top.snow.conductivity": 0.3,
        "output.probes": {name: {"depth": depth} for name, depth in SENSORS.items()},
        "observations": None,
    }
    probes = pf.run(pf.Case.from_file(HERE / "case.toml", truth)).probes.set_index("date")
    ground = probes[list(SENSORS)] + random.normal(0, 0.05, (dates.size, len(SENSORS)))
    write(table.join(ground.round(2)))


if __name__ == "__main__":
    main()

"""How fast a map is, how much memory a rank needs, and what a second rank gains.

    python benchmarks/maps.py toolik [--years 115]
    python benchmarks/maps.py synthetic [--columns 10000] [--years 3]

`toolik` needs the shared data. Each map runs as a whole process, with its report.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import SCRATCH, SHARED, check, clock, misses, target

from pf_fem.support.environment import import_with_own_hdf5

CASE = """
mesh.column = {{ depth = 30, top_cell = 0.02, growth = 1.1 }}
materials.peat = {{ preset = "peat", depth = [0, 0.2] }}
materials.silt = {{ preset = "silt", depth = [0.2, 30] }}
initial.temperature = "steady"
time = {{ start = 1901-01-01, end = {end}, step = "1 d" }}
output.probes.2m = {{ depth = 2 }}

[boundaries]
top.air_temperature = {{ file = "{file}", column = "tair", location = "all" }}
top.n_factors = {{ freezing = 0.5, thawing = 0.9 }}
bottom.heat_flux = 0.06
"""


def run_map(file: Path, end: str, ranks: int) -> tuple[float, float]:
    """Seconds, and the peak MB of the largest rank. A cell is checked against its own run.

    Nothing is solved in this process, since its peak memory would count as its children's.
    """
    case, folder, single = SCRATCH / "case.toml", SCRATCH / "map", SCRATCH / "single"
    case.write_text(CASE.format(file=file, end=end))
    seconds, peak = clock("-m", "pf_fem", "map", case, "-o", folder, "--overwrite", "-n", ranks)
    with xr.open_dataset(folder / "map.nc", engine="netcdf4") as data:
        status = data["status"].load()
        cell = data.isel({name: 2 * size // 3 for name, size in status.sizes.items()}).load()
    print(f"  {status.size:,} columns to {end}, -n {ranks}: {seconds:.1f} s, {peak / 1e6:.0f} MB")
    check("cells that did not finish", np.count_nonzero(status), 0)
    place = ", ".join(f"{name} = {float(cell[name])}" for name in ("latitude", "longitude"))
    setting = f"--set=boundaries.top.air_temperature.location={{ {place} }}"
    clock("-m", "pf_fem", "run", case, "-o", single, "--overwrite", setting)
    names = ["active_layer_thickness", "thaw_depth", "mean_surface_temperature"]
    own = pd.read_csv(single / "annual.csv")
    ours, theirs = (np.nan_to_num([table[name] for name in names]) for table in (cell, own))
    check("a cell against its own run", np.abs(ours - theirs).max(), 1e-9)
    return seconds, peak / 1e6


def daily_grid(columns: int, years: int) -> Path:
    """Air temperatures with weather, on a square grid that is 8 K colder in the north."""
    side, days = round(math.sqrt(columns)), np.arange(366.0 * years + 1)
    random = np.random.default_rng(0)
    weather = -6 - 17 * np.cos(2 * np.pi * days / 365.25) + random.normal(0, 3, days.size)
    local = random.random(side) - np.linspace(0, 8, side)[:, None]
    air = np.add(weather[:, None, None], local, dtype="f4")
    axes = {"latitude": np.linspace(62, 70, side), "longitude": np.linspace(-160, -140, side)}
    time = "time", days, {"units": "days since 1901-01-01"}
    values = ("time", *axes), air, {"units": "degC"}
    import_with_own_hdf5("netCDF4")
    xr.Dataset({"tair": values}, axes | {"time": time}).to_netcdf(file := SCRATCH / "daily.nc")
    return file


def toolik(years: int) -> None:
    """The last of its monthly stamps is 1 December 2015."""
    seconds, _ = run_map(SHARED / "data/toolik_grid/climate.nc", f"{1900 + years}-12-01", ranks=2)
    target("seconds on 2 ranks", seconds, most=180 * years / 115)


def synthetic(columns: int, years: int) -> None:
    end = f"{1901 + years}-01-01"
    _, small = run_map(daily_grid(100, years), end, ranks=1)
    file = daily_grid(columns, years)
    (one, large), (two, shared) = (run_map(file, end, ranks) for ranks in (1, 2))
    target("memory of a rank, over that for 100 columns", max(large, shared) / small, most=1.1)
    target("2 ranks against 1", one / two, least=1.8)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", choices=["toolik", "synthetic"])
    parser.add_argument("--years", type=int)
    parser.add_argument("--columns", type=int, default=10_000)
    options = parser.parse_args()
    run_map(daily_grid(4, 1), "1902-01-01", ranks=1)  # Fills the compiler's cache.
    if options.grid == "toolik":
        toolik(options.years or 115)
    else:
        synthetic(options.columns, options.years or 3)
    sys.exit(bool(misses))

"""Calibrate measured boreholes, and score the days held out: python validate.py DATA OUT [SITE...].

docs/validation.md has the method, the sources of the files in DATA, and the results.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pf_fem as pf

HERE = Path(__file__).parent
type Cases = Iterator[tuple[str, pf.Case]]


def free(value: float, least: float, most: float) -> dict[str, Any]:
    return {"value": value, "range": [least, most], "log": True}


def gipl(data: Path) -> Cases:
    measured, forcing = data / "gipl_site/measured.csv", data / "gipl_site/forcing.csv"
    first = pd.read_csv(measured, index_col="day").iloc[0]
    profile = {"depth": [*map(float, first.index), 4.0], "value": [*first.tolist(), "deep"]}
    changes = {"initial.temperature": profile, "observations.file": measured}
    case = pf.Case.from_file(HERE / "gipl.toml", changes)
    sensor = {"temperature": {"file": measured, "column": "0"}}
    yield "gipl-surface", case.replace({"boundaries.top": sensor})
    air = {
        "air_temperature": {"file": forcing, "column": "air_temperature"},
        "snow": {"depth": {"file": forcing, "column": "snow_depth"}, "conductivity": "snow"},
        "n_factors": {"freezing": 1.0, "thawing": "n_thawing"},
    }
    surface = {"parameters.snow": free(0.3, 0.1, 0.9), "parameters.n_thawing": free(1, 0.6, 1.6)}
    yield "gipl-air", case.replace({"boundaries.top": air} | surface)


def site9(data: Path) -> Cases:
    file = data / "alaska_cold/site9.csv"
    changes = {"observations.file": file, "boundaries.top.air_temperature.file": file}
    yield "site9-air", (case := pf.Case.from_file(HERE / "site9.toml", changes))
    sensor = {"boundaries.top": {"temperature": {"file": file, "column": "Soil1Temp_C"}}}
    yield "site9-surface", case.replace(sensor, unset=["parameters.snow", "parameters.n_thawing"])


def murtel(data: Path) -> Cases:
    file, driver = data / "murtel/COR_0287_daily.csv", "T_3.55m [degC]"
    table = pd.read_csv(file, index_col="date")
    depths = {name: round(float(name[2:].partition("m")[0]) - 3.55, 2) for name in table}
    depths = {name: depth for name, depth in depths.items() if 0 <= depth < 48 and depth != 4.0}
    start = table.loc["1995-01-01":"1995-01-10", list(depths)].bfill().iloc[0].dropna()
    changes = {
        "boundaries.top.temperature": {"file": file, "column": driver, "max_gap": "160 d"},
        "initial.temperature": {
            "depth": [*map(depths.get, start.index), 49.45],
            "value": [*start.tolist(), 0.0],
        },
        "observations": {"file": file, "columns": {k: v for k, v in depths.items() if v}},
    }
    yield "murtel", pf.Case.from_file(HERE / "murtel.toml", changes)


def stations(data: Path, scratch: Path) -> Cases:
    table = pd.read_csv(data / "alaska_monthly/stations_monthly.csv")
    table = table.rename(columns=lambda name: name.partition(" [")[0])
    table.index = pd.to_datetime(table[["year", "month"]].assign(day=15)).rename("date")
    for name, rows in table.groupby("station"):
        air = rows["air_temperature"][lambda values: values.abs() < 50]
        if air.empty:
            continue
        stretches = (air.index.to_series().diff() > pd.Timedelta(days=95)).cumsum()
        air = air[stretches == stretches.mode()[0]]
        first, last = air.index[[0, -1]]
        until = (first + (last - first) * 2 / 3).normalize()
        ground = rows.loc[first:last, "T_0.25m":"T_1m"].where(lambda values: values.abs() < 50)
        ground = ground.loc[:, (ground[:until].count() >= 24) & (ground[until:].count() >= 12)]
        months = pd.date_range(first, last, freq=pd.DateOffset(months=1))
        snow = rows["snow_depth"][lambda depth: depth.between(0, 3)].reindex(months)
        winters = snow[months.month.isin((12, 1, 2, 3))] > 0
        if months.size < 72 or ground.shape[1] < 2 or winters.sum() < 12:
            continue
        snow = snow.fillna(snow.groupby(months.month).transform("median"))
        snow = snow.mask(snow.isna() & months.month.isin(range(6, 10)), 0.0)
        ground.to_csv(file := scratch / f"{name}.csv")
        changes = {
            "time": {"start": first.date(), "end": last.date(), "step": "5 d"},
            "calibration.until": until.date(),
            "boundaries.top.air_temperature": air,
            "boundaries.top.snow.depth": snow.interpolate(limit_direction="both"),
            "observations.file": file,
        }
        yield f"station {name}", pf.Case.from_file(HERE / "station.toml", changes)


def climatology_error(pairs: pd.DataFrame) -> float:
    """The held-out RMSE (K) of no model at all: each sensor's fitted mean for that month."""
    pairs = pairs.assign(month=(pairs["time"] / (365.25 * 86400) * 12 + 0.5).astype(int) % 12)
    usual = pairs[pairs["fitted"]].groupby(["depth", "month"])["measured"].mean().rename("usual")
    later = pairs[~pairs["fitted"]].join(usual, on=["depth", "month"])
    return float(np.sqrt(((later["usual"] - later["measured"]) ** 2).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("out", type=lambda text: Path(text).resolve())
    parser.add_argument("sites", nargs="*", default=["gipl", "site9", "murtel", "stations"])
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    sites = {"gipl": gipl, "site9": site9, "murtel": murtel}
    sites["stations"] = lambda data: stations(data, options.out)
    rows = {}
    for name, case in (one for site in options.sites for one in sites[site](options.data)):
        result = pf.calibrate(case, options.out / name, overwrite=True)
        summary = result.summary
        rows[name] = {
            "fitted": summary["rmse"]["fitted"],
            "held out": summary["rmse"]["held_out"],
            "first guess": summary["rmse_before"]["held_out"],
            "climatology": climatology_error(result.comparison),
            "seconds": summary["seconds"],
        }
        print(name, *(f"{key} {value:.2f}" for key, value in rows[name].items()), sep=", ")
    table = pd.DataFrame(rows).T
    if len(many := table[table.index.str.startswith("station")]):
        print(many.describe().round(2))
        print("Better than climatology:", (many["held out"] < many["climatology"]).sum())


if __name__ == "__main__":
    main()

"""Drive three sites by their weather, and score them: python weather.py DATA OUT [SITE...].

docs/validation.md has the method, the sources of the files in DATA, and the results.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pf_fem as pf

HERE = Path(__file__).parent
STEFAN_BOLTZMANN = 5.670374e-8
type Scores = dict[str, tuple[float, float]]
"""For each quantity: our RMSE, and that of the peer."""


def case_of(site: str, data: Path, changes: dict[str, Any] | None = None) -> pf.Case:
    """The case of that name, reading its files from the site's folder in `data`."""

    def files(table: dict[str, Any], prefix: str = "") -> dict[str, Path]:
        found = {f"{prefix}file": data / site / table["file"]} if "file" in table else {}
        for key, inner in table.items():
            found |= files(inner, f"{prefix}{key}.") if isinstance(inner, dict) else {}
        return found

    path = HERE / f"{site}.toml"
    return pf.Case.from_file(path, files(tomllib.loads(path.read_text("utf-8"))) | (changes or {}))


def read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    return table.rename(columns=lambda name: name.partition(" [")[0])


def rmse(modelled: Any, measured: Any) -> float:
    """Over the dates that both have. For several columns, the mean of their errors."""
    return float(np.mean(np.sqrt(((modelled - measured) ** 2).mean())))


def daily(result: pf.Result) -> pd.DataFrame:
    tables = (table.set_index("date") for table in (result.history, result.probes))
    return pd.concat(tables, axis=1).resample("D").mean()


def yakou_case(data: Path) -> pf.Case:
    file = data / "yakou/daily.csv"
    depths = {f"T_{depth}m": depth for depth in (0.04, 0.1, 0.2, 0.4, 0.8, 1.2, 1.6)}
    first = read(file).iloc[0][list(depths)]
    changes = {
        "initial.temperature": {"depth": [*depths.values(), 3.0], "value": [*first, -2.0]},
        "observations": {"file": file, "columns": depths},
        "output.probes": {name: {"depth": depth} for name, depth in depths.items()},
    }
    return case_of("yakou", data, changes)


def yakou_scores(data: Path, result: pf.Result) -> Scores:
    measured, peer = read(data / "yakou/daily.csv"), read(data / "yakou/ats_2017.csv")
    measured = measured.loc[peer.index, peer.columns]
    return {"ground (K)": (rmse(daily(result)[peer.columns], measured), rmse(peer, measured))}


def yakou(data: Path, out: Path) -> Scores:
    pf.calibrate(yakou_case(data), out / "fit", overwrite=True)
    fitted = pf.Case.from_file(out / "fit/calibrated.toml")
    return yakou_scores(data, pf.run(fitted, out / "run", overwrite=True))


def col_de_porte_scores(data: Path, result: pf.Result) -> Scores:
    ours, measured = daily(result), read(data / "col_de_porte/daily_observed.csv")
    peer = read(data / "col_de_porte/peer_fsm_daily.csv")
    names = {
        "snow depth (m)": ("snow_depth:top", "snow_depth"),
        "snow water (kg/m²)": ("snow_water:top", "swe"),
        "surface (K)": ("skin_temperature:top", "surface_temperature"),
        "soil at 0.2 m (K)": ("soil", "T_0.2m"),
    }
    return {
        label: (rmse(ours[column], measured[key]), rmse(peer[key], measured[key]))
        for label, (column, key) in names.items()
    }


def col_de_porte(data: Path, out: Path) -> Scores:
    case = case_of("col_de_porte", data)
    variants = {
        "as written": case,
        "shallow": case.replace({"mesh.column.depth": 1.5}),
        "degree-days": case.replace(unset=["boundaries.top.energy_balance"]),
    }
    return {
        f"{name}, {label}": errors
        for name, variant in variants.items()
        for label, errors in col_de_porte_scores(
            data, pf.run(variant, out / name, overwrite=True)
        ).items()
    }


def chersky(data: Path, out: Path) -> Scores:
    """The peer of the skin is the air temperature, and that of a flux is its own mean."""
    measured = read(data / "chersky/RU-Che_daily.csv")
    depth = measured["D_SNOW"] / 100
    # The record leaves the summers empty. Short gaps are the sensor's.
    gap = depth.isna().groupby(depth.notna().cumsum()).transform("sum")
    depth = depth.interpolate().mask(depth.isna() & (gap > 10), 0.0)
    case = case_of("chersky", data, {"boundaries.top.snow.depth": depth})
    ours = daily(pf.run(case, out, overwrite=True))[1:]
    measured = measured.loc[ours.index]
    emitted = measured["LW_OUT"] - 0.02 * measured["LW_IN"]
    skin = (emitted / (0.98 * STEFAN_BOLTZMANN)) ** 0.25 - 273.15
    scores = {"skin (K)": (rmse(ours["skin_temperature:top"], skin), rmse(measured["TA_F"], skin))}
    for kind, key in (("sensible", "H"), ("latent", "LE")):
        errors = rmse(ours[f"{kind}_flux:top"], measured[key]), measured[key].std(ddof=0)
        scores[f"{kind} heat (W/m²)"] = errors
    return scores


def main() -> None:
    sites = {"yakou": yakou, "col_de_porte": col_de_porte, "chersky": chersky}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=lambda text: Path(text).resolve())
    parser.add_argument("out", type=lambda text: Path(text).resolve())
    parser.add_argument("sites", nargs="*", default=list(sites))
    options = parser.parse_args()
    for site in options.sites:
        for label, (ours, peer) in sites[site](options.data, options.out / site).items():
            print(f"{site}, {label}: {ours:.3f} against {peer:.3f}")


if __name__ == "__main__":
    main()

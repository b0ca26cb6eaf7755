"""The few figures that a design turns on."""

from collections.abc import Iterator

import numpy as np

from pf_fem.pictures.clock import over_spans
from pf_fem.pictures.page import Item, cell, filled
from pf_fem.pictures.run import WHOLE_YEAR_DAYS, Run
from pf_fem.support.units import DAY, YEAR

type Figures = dict[str, dict[str, float]]
"""By the name of a line or a probe, and then by what they are."""

LAST_YEAR = {
    "thaw_depth": "Thaw in the last year (m)",
    "active_layer_thickness": "Active layer (m)",
    "permafrost_table": "Permafrost table (m)",
    "talik_thickness": "Talik (m)",
    "frost_depth": "Frost in the last year (m)",
    "mean_annual_ground_temperature": "Mean ground (°C)",
}
LINES = (
    "The deepest thaw is that of the whole run, and the yearly figures are of its last whole year. "
    "A dash marks what does not exist, or lies below the mesh."
)
STAGED = " Depths count from the surface of the whole mesh, also while part of it is absent."
SETTLED = " Take the settlement off a depth to have it below the settled surface."


def datum(*runs: Run) -> str:
    """Sentences on where depths count from, if the surface of any of the `runs` has moved."""
    is_staged = any(run.stages for run in runs)
    return STAGED * is_staged + SETTLED * any(run.columns("settlement") for run in runs)


def along_lines(run: Run) -> Figures:
    """Of each vertical line."""
    figures: Figures = {}
    for line in run.layout["lines"]:
        # A thaw that has once passed the base has no greatest depth, so NaN must win.
        depths = np.r_[run.history[f"thaw_depth:{line}"], run.years(line).get("thaw_depth", [])]
        found = figures[line] = {"Deepest thaw (m)": float(depths.astype(float).max())}
        if run.stages:
            since = run.stages[-1]["time"]
            years = run.years(line)
            years = years[DAY * (years["days"].cumsum() - years["days"]) >= since]
            steps = run.history[f"thaw_depth:{line}"][run.time > since]
            depths = np.r_[steps, years.get("thaw_depth", [])]
            found["Deepest since the last stage (m)"] = float(depths.astype(float).max())
        for year in run.years(line, whole=True)[-1:].to_dict("records"):
            found |= {label: year[key] for key, label in LAST_YEAR.items()}
        if line in (settlements := run.columns("settlement")):
            found["Final settlement (m)"] = settlements[line].iloc[-1]
    return figures


def at_probes(run: Run) -> Figures:
    """Of each probe: over the last 365.25 days if the run has them, and at the end."""
    figures: Figures = {}
    table = run.probes
    time = table["time"].to_numpy(float)
    for name in run.layout["probes"] if time.size else ():
        values, figures[name] = table[name].to_numpy(float), {}
        if time[-1] >= WHOLE_YEAR_DAYS * DAY:
            found = over_spans(time, values, time[-1:], min(YEAR, time[-1]))[:, 0]
            labels = (f"Last year's {which} (°C)" for which in ("least", "mean", "greatest"))
            figures[name] |= zip(labels, found.tolist(), strict=True)
        figures[name]["At the end (°C)"] = values[-1]
    return figures


def overall(run: Run) -> dict[str, float]:
    """Of the whole mesh, as far as the run has them."""
    found = {}
    for key in ("greatest", "differential"):
        if f"{key}_settlement" in run.history:
            found[f"{key.capitalize()} settlement (m)"] = run.history[f"{key}_settlement"].iloc[-1]
    if (misfit := run.summary.get("observations")) and misfit["count"]:
        found |= {"Misfit, RMSE (K)": misfit["rmse"], "Misfit, bias (K)": misfit["bias"]}
    return found


def decimals(label: str) -> int:
    """Settlement is given to the millimetre."""
    return 3 if "ettlement" in label else 2


def outcomes(run: Run) -> Iterator[Item]:
    """A table of the lines, and one of the probes."""
    lines = LINES + datum(run)
    for kind, figures, caption in (
        ("Line", along_lines(run), lines),
        ("Probe", at_probes(run), "The temperature at each probe."),
    ):
        labels = list({label: None for found in figures.values() for label in found})
        rows = [
            [name, *(cell(found.get(label), decimals(label)) for label in labels)]
            for name, found in figures.items()
        ]
        if rows and len((table := filled([kind, *labels], rows))[0]) > 1:
            yield Item(caption, rows=table)

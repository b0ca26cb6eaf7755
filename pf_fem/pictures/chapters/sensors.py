"""The temperature at points: against measurements, and at the probes."""

from collections.abc import Iterator

import numpy as np

from pf_fem.pictures import charts, residuals
from pf_fem.pictures.page import MOST_PANELS, Item, cell, evenly
from pf_fem.pictures.run import Run

LOOP_STEPS = 20_000


def measurements(run: Run) -> Iterator[Item]:
    """The model beside each sensor, and what the two differ by."""
    if not (misfit := run.summary.get("observations")):
        return
    if not misfit["count"]:
        yield Item("No measurement falls within the run.")
        return
    pairs, clock = run.result.comparison, run.clock
    depths, (first, last) = np.unique(pairs["depth"]), pairs["time"].agg(["min", "max"])
    if 0 < last - first < 0.5 * run.seconds:  # A projection goes on long after the record.
        clock = clock.between(first - 0.02 * (last - first), last + 0.02 * (last - first))
    shown = depths[evenly(depths.size, MOST_PANELS)].tolist()
    caption = f"Temperature at {len(shown)} of {len(misfit['by_depth'])} sensors."
    yield Item(caption, charts.comparison(pairs, shown, clock))
    yield Item(residuals.CAPTION, residuals.residuals(pairs, clock))
    labelled = [*((f"{row['depth']:g}", row) for row in misfit["by_depth"]), ("all", misfit)]
    rows = [
        [label, f"{row['count']:,}", cell(row["rmse"], 2), cell(row["bias"], 2)]
        for label, row in labelled
    ]
    header = ["Depth (m)", "Pairs", "RMSE (K)", "Bias (K)"]
    yield Item("Bias is model minus measurement.", rows=[header, *rows])


def probes(run: Run) -> Iterator[Item]:
    """Their temperature and liquid fraction, against time and against each other."""
    every, table = run.layout["probes"], run.probes
    if not every or len(table) < 2:
        return
    names = [every[index] for index in evenly(len(every), MOST_PANELS)]
    some = f" at {len(names)} of {len(every)} probes" if names != every else ""
    clock, when = run.clock, ""
    if run.is_long:
        caption = f"Temperature{some}.{clock.remark(run.time)}"
        yield Item(caption, charts.probes_by_year(table, names, clock))
        clock, when = clock.last_years(), " in the last two years"
        table = table[max(int(table["time"].searchsorted(clock.begin)) - 1, 0) :]
    caption = f"Temperature and liquid fraction{some}{when}. All is in probes.csv."
    yield Item(caption, charts.probes(table, names, clock))
    when = f" of the last {LOOP_STEPS:,} steps" if len(table) > LOOP_STEPS else when
    caption = (
        f"The (T, χ) loops{when}. In equilibrium, cooling and warming follow one curve; "
        "kinetics and hysteresis open it into a loop. Long steps, and a probe between cell "
        "centres, round its corner at 0 °C."
    )
    yield Item(caption, charts.loops(table[-LOOP_STEPS:], names))

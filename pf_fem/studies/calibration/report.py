"""A calibration's `report.html`."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pf_fem.pictures import charts, estimates, residuals
from pf_fem.pictures.clock import Clock
from pf_fem.pictures.page import MOST_PANELS, Item, cell, evenly, write_page
from pf_fem.readers.records.record import format_time
from pf_fem.studies.calibration.alternatives import CLEAR_MARGIN
from pf_fem.studies.calibration.findings import remarks


def write_report(
    folder: Path,
    summary: dict[str, Any],
    comparison: dict[str, np.ndarray],
    samples: list[dict[str, float]],
    start: datetime | None,
) -> None:
    """From the contents of `calibration.json`, `comparison.csv` and `samples.csv`."""
    rmse, readings = summary["rmse"], summary["readings"]
    facts = {
        "Held out (RMSE)": f"{cell(rmse['held_out'], 2)} K",
        "Fitted (RMSE)": f"{cell(rmse['fitted'], 2)} K",
        "Fitted until": format_time(summary["until"], start).removesuffix(" 00:00:00"),
        "Readings fitted": f"{readings['fitted']:,}, worth {readings['independent']:,.0f}",
        "Runs": f"{summary['runs']:,} in {summary['seconds']:.0f} s",
    }
    sections = {
        "Ranking": _ranking(summary.get("ranking", [])),
        "Parameters": _parameters(summary, pd.DataFrame(samples)),
        "Model against measurement": _misfit(summary, pd.DataFrame(comparison), start),
    }
    write_page(folder, facts.items(), summary["warnings"], sections.items(), case="calibrated.toml")


def _errors(rmse: dict[str, Any]) -> list[str]:
    return [cell(rmse["fitted"], 3), cell(rmse["held_out"], 3)]


def _short(value: float) -> str:
    return f"{value:.3g}".replace("-", "−")


def _ranking(ranking: list[dict[str, Any]]) -> Iterator[Item]:
    if not ranking:
        return
    rows = [
        [one["name"], str(len(one["parameters"])), *_errors(one["rmse"]), cell(one["score"], 1)]
        for one in ranking
    ]
    best, second = ranking[0]["name"], ranking[1]
    verdict = f"The data favour {best}, and the rest of this page is about it."
    if second["score"] < CLEAR_MARGIN:
        verdict = f"The data hardly tell {best} from {second['name']}. The page is about the first."
    yield Item(
        f"{verdict} The score weighs the fitted error against the number of parameters, and lower "
        "is better: a lead of 2 is slight, and one of 6 is strong. Held-out days play no part.",
        rows=[["", "Parameters", "Fitted (K)", "Held out (K)", "Score"], *rows],
    )


def _parameters(summary: dict[str, Any], samples: pd.DataFrame) -> Iterator[Item]:
    if not (entries := summary["parameters"]):
        return
    rows = [["", "First guess", "Fitted", "90 % interval", "Range", ""]]
    for (name, one), remark in zip(entries.items(), remarks(summary).values(), strict=True):
        spans = (" to ".join(map(_short, two)) for two in ((one["low"], one["high"]), one["range"]))
        rows.append([name, _short(one["first_guess"]), _short(one["value"]), *spans, remark])
    yield Item(
        "The intervals allow for errors that last and that sensors share. They take the model's "
        "form as given: where it is wrong, a fitted value makes up for that and is no measurement.",
        rows=rows,
    )
    yield Item("Each interval within its parameter's range.", estimates.intervals(entries))
    strongest = sorted(summary["trade_offs"], key=lambda one: -abs(one["correlation"]))[:6]
    if pairs := [one["parameters"] for one in strongest]:
        caption = "The samples of parameters that trade off: the data fix a combination of the two."
        yield Item(caption, estimates.trade_offs(samples, pairs, entries))
    reached = ", ".join(cell(one["rmse"], 3) for one in summary["starts"])
    yield Item(
        f"A few steps from each start reached {reached} K, and the best went on to "
        f"{cell(summary['rmse']['fitted'], 3)} K. A typical row of samples.csv gives "
        f"{cell(summary['rmse_of_samples'], 3)} K."
    )


def _misfit(summary: dict[str, Any], pairs: pd.DataFrame, start: datetime | None) -> Iterator[Item]:
    depths, end = np.unique(pairs["depth"]), pairs["time"].max()
    clock = Clock(start.isoformat() if start else None, end)
    figure = charts.comparison(pairs, depths[evenly(depths.size, MOST_PANELS)].tolist(), clock)
    for axes in figure.axes if summary["readings"]["held_out"] else ():
        axes.axvspan(*clock([summary["until"], end]), color="#e0a030", alpha=0.13, linewidth=0)
    yield Item("The shaded days were held out: the fit never saw them.", figure)
    yield Item(residuals.CAPTION, residuals.residuals(pairs, clock))
    rows = [["Depth (m)", "Fitted (K)", "Held out (K)"]]
    rows += [[f"{one['depth']:g}", *_errors(one)] for one in summary["by_depth"]]
    rows += [["all", *_errors(summary["rmse"])], ["first guess", *_errors(summary["rmse_before"])]]
    caption = "The root mean square of model minus measurement."
    for depth in summary["driving_depths"]:
        caption += f" The sensor at {depth:g} m drives the model, and is left out."
    yield Item(caption, rows=rows)

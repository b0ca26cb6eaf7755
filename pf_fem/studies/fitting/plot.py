"""The picture of a fit: each closure over the measurements, against temperature and time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pf_fem.pictures.canvas import COLD, INK, WARM, legend, panels
from pf_fem.pictures.charts import Clock
from pf_fem.studies.fitting.measurements import Measurements
from pf_fem.studies.fitting.search import Candidate
from pf_fem.support.typing import Floats

_COLOURS = {"equilibrium": INK, "kinetic": "#2a9d6f", "hysteresis": "#8e4fb8"}


def draw(data: Measurements, counted: np.ndarray, best: dict[str, Candidate]) -> Figure:
    """A loop for each closure, above the record in time."""
    figure, cells = panels(2, len(best), 6.6, sharey=True, height_ratios=(4, 3))
    record, used = cells[len(best)], data.temperature[counted]
    record.set_subplotspec(record.get_gridspec()[1, :])  # type: ignore[index]
    for spare in cells[len(best) + 1 :]:
        spare.remove()
    cooling = np.gradient(data.temperature) < 0
    dots: dict[str, Any] = {
        "marker": ".",
        "linewidth": 0,
        "markersize": 4 if used.size < 2000 else 1.5,
    }
    for axes, (name, fit) in zip(cells, best.items(), strict=False):
        for rows, colour in ((counted & cooling, COLD), (counted & ~cooling, WARM)):
            axes.plot(data.temperature[rows], data.liquid[rows], color=colour, alpha=0.7, **dots)
        _draw_closure(axes, data.temperature, fit, _COLOURS[name])
        axes.set_title(f"{name}, {fit.curve.type}\nRMSE {fit.misfit:.4f}", loc="left", fontsize=10)
        # Most of the change comes within a kelvin of freezing.
        axes.set_xscale("asinh", linear_width=1.5)
        axes.minorticks_off()
        axes.set_xticks([-50, -20, -10, -5, -2, -1, 0, 1, 2, 5, 10, 20])
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
        axes.set(xlim=(1.1 * used.min(), max(used.max(), 0.2)), xlabel="temperature (°C)")

    time = np.arange(counted.size) if data.time is None else data.time
    clock = Clock(data.start.isoformat() if data.start else None, time[-1])
    place = time if data.time is None else clock(time)
    for rows, colour in ((cooling, COLD), (~cooling, WARM)):
        record.plot(place[rows], data.liquid[rows], color=colour, alpha=0.3, **dots)
    for name, fit in best.items():
        record.plot(place, fit.liquid, color=_COLOURS[name], linewidth=1)
    if data.time is None:
        record.set_xlabel("row")
    else:
        clock.label(record)
    lines = [*cells[0].lines[:2], *record.lines[2:]]
    names = ["measured, cooling", "measured, warming", *best]
    legend(figure, lines, names, loc="outside lower center", ncols=5, markerscale=2)
    for axes in (cells[0], record):
        axes.set_ylabel("liquid water (m³/m³)")
    return figure


def _draw_closure(axes: Axes, temperature: Floats, fit: Candidate, colour: str) -> None:
    """The curve, the envelope if there is one, and faintly the path of a closure with a memory."""
    fine = np.sinh(np.linspace(np.arcsinh(temperature.min()), np.arcsinh(temperature.max()), 1000))
    water, closure = fit.water_content, fit.closure
    axes.plot(fine, water * fit.curve(fine, water), color=colour, linewidth=1.5)
    if closure.type == "hysteresis" and callable(closure.envelope):
        axes.plot(fine, water * closure.envelope(fine, water), color=colour, linewidth=1.5)
    if closure.type != "equilibrium":
        axes.plot(temperature, fit.liquid, color=colour, linewidth=0.6, alpha=0.45)

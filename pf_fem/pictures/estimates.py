"""Charts of fitted parameters, from their entries in `calibration.json`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pf_fem.pictures.canvas import COLD, INK, WARM, legend, literal, panels
from pf_fem.pictures.charts import small_multiples

type Entries = dict[str, dict[str, Any]]


def intervals(entries: Entries) -> Figure:
    """A row for each parameter, as wide as its range."""
    figure, (axes,) = panels(1, 1, 0.7 + 0.3 * len(entries))
    for row, one in enumerate(entries.values()):
        values = np.array(
            [*one["range"], one["low"], one["high"], one["value"], one["first_guess"]]
        )
        scaled = np.log(values) if one["log"] else values
        low, high, value, guess = (scaled[2:] - scaled[0]) / (scaled[1] - scaled[0])
        axes.plot([0, 1], [row, row], color="#e3e7eb", linewidth=9, solid_capstyle="butt")
        marks = [
            *axes.plot([low, high], [row, row], color=COLD, linewidth=9, solid_capstyle="butt"),
            *axes.plot(value, row, "o", color=INK, markersize=4),
            *axes.plot(guess, row, "|", color=WARM, markersize=13, markeredgewidth=2),
        ]
        axes.text(-0.012, row, f"{values[0]:.3g}", ha="right", va="center", fontsize=8)
        log = " (log)" if one["log"] else ""
        axes.text(1.012, row, f"{values[1]:.3g}{log}", va="center", fontsize=8)
    axes.set(xlim=(-0.08, 1.11), ylim=(len(entries) - 0.5, -0.5), xticks=[])
    axes.set_yticks(range(len(entries)), list(map(literal, entries)))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(visible=False)
    names = ["90 % interval", "fitted", "first guess"]
    legend(figure, marks, names, loc="outside upper right", ncols=3)
    return figure


def trade_offs(samples: pd.DataFrame, pairs: list[list[str]], entries: Entries) -> Figure:
    """The `samples` in the plane of each of some `pairs` of parameters, and the best fit."""
    figure, cells = small_multiples(len(pairs), 3, 2.5)
    figure.set_figwidth(min(3.6 * len(pairs), 9.5))
    for axes, (first, second) in zip(cells, pairs, strict=True):
        axes.plot(samples[first], samples[second], ".", color=COLD, markersize=5)
        axes.plot(entries[first]["value"], entries[second]["value"], "o", color=INK)
        axes.set(xlabel=literal(first), ylabel=literal(second))
    return figure

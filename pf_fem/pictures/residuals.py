"""Model minus measurement: by depth and time, and each sensor's bias and scatter."""

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from pf_fem.pictures.canvas import COLD, INK, WARM, legend, panels
from pf_fem.pictures.clock import MOST_SEASONS, Clock
from pf_fem.pictures.page import evenly
from pf_fem.support.units import YEAR

MOST_STRETCHES = 180
CAPTION = (
    "Residuals, which are model minus measurement: red where the model is too warm, and grey where "
    "nothing was measured. A bias that grows with depth points to the start or the base; one that "
    "follows the seasons, to the surface or the latent heat."
)


def binned(pairs: pd.DataFrame, edges: np.ndarray) -> pd.DataFrame:
    """The mean residual (K), with a row for each depth and a column between two `edges` (s)."""
    stretch = (edges.searchsorted(pairs["time"], "right") - 1).clip(0, edges.size - 2)
    means = (pairs["modelled"] - pairs["measured"]).groupby([pairs["depth"], stretch]).mean()
    return means.unstack().reindex(columns=range(edges.size - 1))


def residuals(pairs: pd.DataFrame, clock: Clock) -> Figure:
    """A row for each sensor: its residual through time, beside its bias and its RMSE."""
    times = np.unique(pairs["time"])
    spacing = np.median(np.diff(times)) if times.size > 1 else (clock.end - clock.begin) / 50
    span = np.ptp(times) + spacing
    # Stretches of whole spacings leave no stripes where a regular record has no gap.
    length = spacing * np.ceil(span / spacing / MOST_STRETCHES)
    length = YEAR if clock.smears(times) and span > MOST_SEASONS else length
    edges = times[0] - spacing / 2 + length * np.arange(np.ceil(span / length) + 1)
    table, error = binned(pairs, edges), pairs["modelled"] - pairs["measured"]
    rows, height = np.arange(len(table)), min(1.9 + 0.22 * len(table), 5.5)
    figure, (left, right) = panels(1, 2, height, sharey=True, width_ratios=(3, 1))

    norm = CenteredNorm(halfrange=max(np.nanquantile(table.abs(), 0.98), 1e-3))
    mesh = left.pcolormesh(clock(edges), np.append(rows, rows.size) - 0.5, table, norm=norm)
    mesh.set_cmap("RdBu_r")
    label = "yearly residual (K)" if length == YEAR else "residual (K)"
    figure.colorbar(mesh, ax=left, label=label, extend="both", pad=0.02)
    named = evenly(rows.size, 20)
    left.set_yticks(named, [f"{depth:g}" for depth in table.index[named]])
    left.set(ylabel="sensor's depth (m)", ylim=(rows.size - 0.5, -0.5), facecolor="#c9ced4")
    left.grid(visible=False)
    clock.label(left, ticks=7)

    right.plot(error.groupby(pairs["depth"]).mean(), rows, "o-", color=WARM, markersize=4)
    right.plot((error**2).groupby(pairs["depth"]).mean() ** 0.5, rows, "s--", color=COLD, ms=4)
    legend(figure, list(right.lines), ["bias", "RMSE"], loc="outside upper right", ncols=2)
    right.axvline(0, color=INK, linewidth=0.6)
    right.set_xlabel("K")
    return figure

"""The PDE example: a column whose surface thaws, freezes and thaws, on 100 cells with τ = 0.01."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from point import draw_bounds

import pf_fem as pf
from pf_fem.physics.closures import AnyClosure
from pf_fem.support.typing import Floats
from pf_fem.verification import paper

X, T = np.arange(0.5, 100) / 100, np.arange(1, 301) / 100
PLOTTED = np.arange(49, 300, 50)
"""The steps that end at t = 0.5, 1, ... 3."""
EQUILIBRIUM, KINETIC, LAGGED = paper.CLOSURES.values()


@cache
def solve(closure: AnyClosure, follows: str = "freezing_curve") -> Floats:
    """u and χ, each as (steps, cells)."""
    soil = paper.soil(closure, follows=follows)
    simulation = pf.Simulation(paper.column(soil))
    steps = [simulation.to_frame()[["temperature", "liquid_fraction"]] for _ in simulation]
    return np.moveaxis(np.array(steps), -1, 0)


def profiles() -> Figure:
    figure, grid = plt.subplots(6, 3, figsize=(9, 10), sharex=True, sharey=True)
    for row, n in zip(grid, PLOTTED, strict=True):
        for left, (name, closure) in zip(row, paper.CLOSURES.items(), strict=True):
            right = left.twinx()
            for axes, field, colour in ((left, 0, "C3"), (right, 1, "C0")):
                axes.plot(X, solve(closure)[field, n], colour)
                axes.plot(X, solve(EQUILIBRIUM)[field, n], colour, ls=":", lw=1)
            left.set(title=f"{name}, t = {T[n]:g}", ylim=(-5.5, 5.5))
            right.set_ylim(-0.05, 1.05)
            right.tick_params(labelright=left is row[-1])
        row[0].set_ylabel("u", color="C3")
        right.set_ylabel("χ", color="C0")
    figure.supxlabel("x (dotted: equilibrium)", fontsize=10)
    return figure


def phases() -> Figure:
    """(u, χ) of every cell at every step."""
    figure, row = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True)
    for axes, rate in zip(row, (5.0, 10.0, 20.0), strict=True):
        for name, closure in (paper.CLOSURES | {"kinetic": pf.Kinetic(rate=rate)}).items():
            layer = 0 if name == "kinetic" else 1
            axes.plot(*solve(closure).reshape(2, -1), ".", ms=1, label=name, zorder=layer)
        draw_bounds(axes, "ii")
        axes.set_title(f"B = {rate:g}")
    row[-1].legend(loc="lower right", markerscale=8)
    return figure


def differences() -> pd.DataFrame:
    """The largest distance from the equilibrium solution."""
    implicit, rows = pf.Hysteresis(envelope=paper.CALIBRATIONS["ii"][1]), []
    for name, closure, printed in (
        ("kinetic", KINETIC, (0.85, 1.0)),
        ("hysteresis, lagged", LAGGED, (0.85, 1.3)),
        ("hysteresis, implicit", implicit, (np.nan, np.nan)),
    ):
        u, liquid = np.abs(solve(closure) - solve(EQUILIBRIUM))
        rows.append((name, liquid.max(), printed[0], u.max(), u[PLOTTED].max(), printed[1]))
    return pd.DataFrame(rows, columns=["closure", "χ", "paper χ", "u", "u, six times", "paper u"])


def conductivity() -> Figure:
    """What changes when k follows the actual χ, which the paper leaves for later."""
    figure, row = plt.subplots(1, 2, figsize=(9, 3.4))
    for axes, name in zip(row, ("kinetic", "hysteresis"), strict=True):
        closure = paper.CLOSURES[name]
        change = solve(closure, "liquid_fraction")[0] - solve(closure)[0]
        most = np.abs(change).max()
        image = axes.pcolormesh(T, X, change.T, cmap="RdBu_r", vmin=-most, vmax=most)
        figure.colorbar(image, label="u with k(χ) − u with k(F(u))")
        axes.set(xlabel="t", ylabel="x", ylim=(1, 0), title=name)
    return figure

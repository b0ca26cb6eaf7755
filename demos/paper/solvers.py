"""The paper's iterations beside the product's solver."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pf_fem as pf
from pf_fem.verification import paper, study_iteration

METHODS = {
    "double": ("double iteration", "o-"),
    "lag_conductivity": ("k lagged, no latent heat", "+--"),
    "lag_curve": ("F lagged, k fixed", "s-"),
    "lag_both": ("both lagged", "x--"),
}


def iterations() -> pd.DataFrame:
    """Linear solves a step in the 18 settings: as printed, by plain Newton, and by the product."""
    rows = []
    for (cells, step), printed in paper.PRINTED_ITERATIONS.items():
        for (name, closure), figures in zip(paper.CLOSURES.items(), printed, strict=True):
            plain = study_iteration(paper.soil(closure), "newton", cells=cells, step=step)
            ours = paper.effort(paper.column(paper.soil(closure), cells, step))
            counts = [[f(run.solves) for f in (np.min, np.max, np.mean)] for run in (plain, ours)]
            failed = np.sum(~plain.converged)
            rows.append(
                (cells, step, name, *figures, *counts[0], failed, *counts[1], ours.cut_steps)
            )
    old, plain_newton, new = (
        [f"{who} {what}" for what in ("min", "max", "mean")] for who in ("paper", "plain", "ours")
    )
    names = ["cells", "step", "closure", *old, *plain_newton, "plain failed", *new, "ours cut"]
    return pd.DataFrame(rows, columns=names).round(3)


def fixed_points() -> Figure:
    """Where each iteration contracts: equilibrium, 50 cells, τ = 0.1, at most 50 iterates."""
    latent, contrast = np.geomspace(0.003, 1, 9), np.geomspace(1, 100, 9)
    conductivities = [
        pf.Conductivity(frozen=0.0151 * ratio, thawed=0.0151, mixing="arithmetic")
        for ratio in contrast
    ]
    sweeps = {
        "latent heat (the paper's is 1)": (latent, [{"latent_heat": heat} for heat in latent]),
        "k frozen / k thawed (the paper's is 1.36), latent heat 0.01": (
            contrast,
            [{"latent_heat": 0.01, "conductivity": k} for k in conductivities],
        ),
    }
    figure, grid = plt.subplots(2, 2, figsize=(9, 5.5), sharex="col", sharey="row")
    for (top, bottom), (label, (x, changes)) in zip(grid.T, sweeps.items(), strict=True):
        soils = [paper.soil(pf.Equilibrium(), **change) for change in changes]
        for method, (name, style) in METHODS.items():
            runs = [
                study_iteration(soil, method, cells=50, step=0.1, max_iterations=50)  # type: ignore[arg-type]
                for soil in soils
            ]
            top.semilogx(x, [run.contraction.max() for run in runs], style, mfc="none", label=name)
            bottom.semilogx(x, [100 * np.mean(~run.converged) for run in runs], style, mfc="none")
        top.axhline(1, color="k", lw=0.5)
        bottom.set_xlabel(label)
    grid[0, 0].set_ylabel("contraction in the worst step")
    grid[1, 0].set_ylabel("steps not converged (%)")
    grid[0, 0].legend(loc="upper left", fontsize=8)
    return figure

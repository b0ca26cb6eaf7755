"""The examples without space: the envelopes, the play model and the coupled ODE."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pf_fem as pf
from pf_fem.support.typing import Floats
from pf_fem.verification import paper

PRINTED_CALIBRATION = {
    "i": (9.5795, -0.5598, -8.5795),
    "ii": (793.62, -7.5424, -792.6225),
    "iii": (2.3269, np.nan, 0.0274),
}
PRINTED_ERRORS = {0.1: 0.1750, 0.01: 0.0149, 0.001: 0.0013}


def freezing_branch(case: str, falling: Floats) -> Floats:
    """G, as the path of water that starts liquid and is cooled."""
    curve, envelope = paper.CALIBRATIONS[case]
    time = np.arange(falling.size + 1)
    return pf.drive_closure(curve, pf.Hysteresis(envelope=envelope), time, [1, *falling])[1:]


def calibration() -> pd.DataFrame:
    """a, D and C of G = a exp(b̄ u) + D u + C, recovered from the library's G."""
    rows = []
    for case, (curve, envelope) in paper.CALIBRATIONS.items():
        u = np.linspace(-1.5, envelope.merge_temperature, 50)
        basis = {"a": np.exp(envelope.b * u), "D": u, "C": np.ones_like(u)}
        if envelope.type == "shifted":
            del basis["D"]
        fit = np.linalg.lstsq(np.transpose(list(basis.values())), freezing_branch(case, u))[0]
        printed = zip(("paper a", "paper D", "paper C"), PRINTED_CALIBRATION[case], strict=True)
        given = {"case": case, "b": curve.b, "envelope b": envelope.b}
        rows.append(given | dict(zip(basis, fit, strict=True)) | dict(printed))
    return pd.DataFrame(rows)


def draw_bounds(axes: Axes, case: str) -> None:
    curve, envelope = paper.CALIBRATIONS[case]
    u = np.linspace(1, -6, 701)
    axes.plot(u, curve(u), "k", lw=1, label="F, thawing")
    axes.plot(u, freezing_branch(case, u), "k--", lw=1, label="G, freezing")
    title = f"({case}) b = {curve.b:g}, $\\bar b$ = {envelope.b:g}, $θ_0$ = −5"
    axes.set(xlabel="u", ylabel="χ", title=title)


def envelopes() -> Figure:
    figure, row = plt.subplots(1, 3, figsize=(10, 3.2))
    for axes, case in zip(row, paper.CALIBRATIONS, strict=True):
        draw_bounds(axes, case)
    row[0].legend()
    return figure


def play() -> Figure:
    """The lagged play model under a given u(t), and the implicit one beside it."""
    t = np.linspace(0, 30, 801)
    u = np.where(t < 4, 8 * np.cos(np.pi * t / 4) - 2, 4 * np.cos(np.pi * t / 4) + t / 2 - 8)
    figure, (history, *row) = plt.subplots(1, 3, figsize=(11, 3.4))
    history.plot(t, u)
    history.set(xlabel="t", ylabel="u", title="The given temperature")
    for axes, case in zip(row, ("ii", "iii"), strict=True):
        curve, envelope = paper.CALIBRATIONS[case]
        for label, lagged, style in (
            ("lagged, as in the paper", True, "."),
            ("implicit", False, "-"),
        ):
            liquid = pf.drive_closure(curve, pf.Hysteresis(envelope=envelope, lagged=lagged), t, u)
            axes.plot(u, liquid, style, ms=4, lw=1, label=label)
        draw_bounds(axes, case)
        axes.set_xlim(-6, 1)
    row[0].legend(loc="upper left")
    return figure


def cell() -> Figure:
    figure, row = plt.subplots(1, 3, figsize=(11, 3.4))
    for step in (0.1, 0.01, 0.0001):
        t, u, liquid = paper.coupled_cell(step)
        for axes, x, y in zip(row, (t, t, u), (u, liquid, liquid), strict=True):
            axes.plot(x, y, lw=1, label=f"τ = {step:g}")
    row[0].set(xlabel="t", ylabel="u")
    row[1].set(xlabel="t", ylabel="χ", xlim=(0, 2))
    row[2].set(xlabel="u", ylabel="χ", xlim=(-8, 0.5))
    row[0].legend()
    return figure


def cell_orders() -> pd.DataFrame:
    """Norms over 0 < t ≤ 10 of the larger of the errors in u and χ, against τ = 0.0001."""
    fine, rows = np.array(paper.coupled_cell(0.0001)[1:]), []
    for step, printed in PRINTED_ERRORS.items():
        _, u, liquid = paper.coupled_cell(step)
        error = np.abs([u, liquid] - fine[:, :: round(step / 0.0001)]).max(axis=0)
        norms = step * error.sum(), np.sqrt(step * error @ error), error.max()
        rows.append((step, u[-1], *norms, printed))
    table = pd.DataFrame(rows, columns=["step", "u(10)", "L1", "L2", "max", "paper max"])
    for norm in ("L1", "L2", "max"):
        place = list(table).index(norm) + 1
        table.insert(place, f"{norm} order", -table[norm].apply(np.log10).diff())
    return table


def two_rates() -> Figure:
    """Water held at −2 and then at +1: χ relaxes at one rate down, and at another up."""
    t = np.linspace(0, 4, 4001)
    u, cold = np.where((t > 0) & (t <= 2), -2.0, 1.0), np.exp(-2)
    figure, axes = plt.subplots(figsize=(6, 3.4))
    for freezing, thawing in ((5, 5), (1, 5), (5, 1)):
        closure = pf.Kinetic(rate={"freezing": freezing, "thawing": thawing})
        liquid = pf.drive_closure(pf.Exponential(b=1.0), closure, t, u)
        axes.plot(t, liquid, label=f"B = {freezing} freezing, {thawing} thawing")
        ice = (1 - cold) * -np.expm1(-freezing * t.clip(max=2)) * np.exp(-thawing * (t - 2).clip(0))
        (dots,) = axes.plot(t[::100], 1 - ice[::100], "k.", ms=3)
    dots.set_label("exact")
    axes.set(xlabel="t", ylabel="χ")
    axes.legend(loc="lower right", fontsize=8)
    return figure

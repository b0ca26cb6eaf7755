"""When the wall closes, against the seepage: python closure.py FOLDER [--quick].

It draws closure.png, and gap.png for one of the runs.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pf_fem as pf

folder, quick = Path(sys.argv[1]), "--quick" in sys.argv
case = pf.Case.from_file(Path(__file__).with_name("case.toml"))
fluxes, shown = [0.02, 0.15, 0.3, 0.4, 0.45, 0.5, 0.55], 0.4
if quick:
    case = case.replace({"time.step": "8 h", "time.end": "10 d"})
    fluxes, shown = [0.02, 0.3], 0.3
closures = {
    "equilibrium": pf.Equilibrium(),
    "hysteresis": pf.Hysteresis(envelope=pf.Exponential(b=0.8)),
}


def days_to_close(result: pf.Result) -> float:
    """Until the water that passes has fallen to a hundredth; NaN if it never does."""
    days = result.history["time"].to_numpy() / 86400
    flow = np.diff(result.history["boundary_water:left"]) / np.diff(days)
    closed = flow < 0.01 * flow[0]
    return days[closed.argmax()] if closed.any() else np.nan


figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
for name, closure in closures.items():
    days = []
    for flux in fluxes:
        changes = {"parameters.seepage": flux, "materials.sand.closure": closure}
        result = pf.run(case.replace(changes), folder / f"{name}-{flux:g}", overwrite=True)
        days.append(days_to_close(result))
        outcome = "stays open" if np.isnan(days[-1]) else f"closes after {days[-1]:.1f} days"
        print(f"With {name}, at {flux:g} m a day, the wall {outcome}.")
    axes.plot(fluxes, days, "o-", label=name)
axes.set(xlabel="Darcy flux before freezing (m a day)", ylabel="Days until the wall closes")
axes.set(title="A frozen wall under seepage", xlim=(0, None), ylim=(0, None))
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(folder / "closure.png", dpi=110)

if not quick:
    view = {"time": "8 d", "bounds": (-1, 2, -0.5, 0), "title": f"Seepage of {shown:g} m a day"}
    pf.plot_section(folder / f"equilibrium-{shown:g}", folder / "gap.png", **view)

"""Draw the model against the borehole into borehole.png: python picture.py RESULT_FOLDER."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import pf_fem as pf

folder = Path(sys.argv[1])
figure = Figure((9, 4), layout="constrained")
axes = figure.subplots()
for depth, pairs in pf.Result(folder).comparison.groupby("depth"):
    years = pairs["time"] / (365.25 * 86400)
    (line,) = axes.plot(years, pairs["modelled"], linewidth=1, label=f"{depth:g} m")
    axes.plot(years[::7], pairs["measured"][::7], ".", markersize=3, color=line.get_color())
axes.axhline(0, color="black", linewidth=0.6)
axes.set(xlabel="years", ylabel="temperature (°C)", title="Model (lines) and logger file (dots)")
figure.legend(loc="outside right upper", title="depth", frameon=False)
figure.savefig(path := folder / "borehole.png", dpi=110)
print(f"Wrote {path}")

"""Say when the wall closes and how thick it is, and draw wall.png: python picture.py RESULT."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pf_fem as pf

folder = Path(sys.argv[1])
across = pf.Result(folder).to_xarray("midway")
days, profiles = across.time.to_numpy() / 86400, across.temperature.to_numpy()

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
# A design counts only the ground that is cold enough to be strong.
for level in (0.0, -2.0, -10.0):
    half = [pf.diagnostics.frost_depth(across.depth, profile - level) for profile in profiles]
    thickness = 2 * np.array(half)
    if not thickness.any():
        print(f"At {level:g} °C the wall is still open after {days[-1]:g} days.")
        continue
    after = np.argmax(thickness > 0)
    closure = np.interp(level, profiles[[after, after - 1], 0], days[[after, after - 1]])
    print(
        f"At {level:g} °C the wall closes after {closure:.1f} days, "
        f"and is {thickness[-1]:.2f} m thick after {days[-1]:g}."
    )
    axes.plot(days, thickness, label=f"colder than {level:g} °C: closes after {closure:.1f} d")
axes.set(xlabel="Days", ylabel="Thickness midway between pipes (m)", title="A frozen wall")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(folder / "wall.png", dpi=110)

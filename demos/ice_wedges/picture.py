"""Draw the ground at the end of the run into troughs.png: python picture.py RESULT_FOLDER."""

import sys
from pathlib import Path

import numpy as np

import pf_fem as pf

folder = Path(sys.argv[1])
low, high = np.reshape(pf.Result(folder).fields().bounds, (3, 2)).T
near_side = low + 0.02 * (high - low)
title = "Ice-wedge polygons under snow"
path = pf.plot_slice(folder, folder / "troughs.png", origin=near_side.tolist(), title=title)
print(f"Wrote {path}")

"""Draw the talik at the end of the run into talik.png: python picture.py RESULT_FOLDER."""

import sys
from pathlib import Path

import pf_fem as pf

folder = Path(sys.argv[1])
title = "Talik under a pond"
path = pf.plot_section(folder, folder / "talik.png", bounds=(0, 34, -18, 0), title=title, limit=8)
print(f"Wrote {path}")

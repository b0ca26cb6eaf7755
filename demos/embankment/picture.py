"""Draw the thaw at the end of the run into thaw.png: python picture.py RESULT_FOLDER."""

import sys
from pathlib import Path

import pf_fem as pf

folder = Path(sys.argv[1])
title = "Late-summer thaw in a road embankment"
path = pf.plot_section(
    folder, folder / "thaw.png", bounds=(-15, 17, -6, 2.5), title=title, limit=10
)
print(f"Wrote {path}")

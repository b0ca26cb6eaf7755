"""Draw the last late summer into slopes.png: python picture.py RESULT_FOLDER."""

import sys
from pathlib import Path

import pf_fem as pf

folder = Path(sys.argv[1])
title = "A road in late summer: the left slope faces south"
print(
    "Wrote", pf.plot_section(folder, folder / "slopes.png", bounds=(-14, 14, -6, 3.5), title=title)
)

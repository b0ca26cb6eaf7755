"""Draw the ground at the end of the run into thaw.png: python picture.py RESULT_FOLDER."""

import sys
from pathlib import Path

import pf_fem as pf

folder = Path(sys.argv[1])
active = pf.Result(folder).summary["energy"]["boundaries"]["evaporators"] < 0
path = pf.plot_slice(
    folder,
    folder / "thaw.png",
    origin=(0, 0, 0),
    bounds=(0, 13, 0, 11, -7, 1.5),
    title=f"Heated building {'with' if active else 'without'} thermosyphons",
    limit=10,
)
print(f"Wrote {path}")

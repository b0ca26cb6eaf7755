"""Whole runs of this checkout beside those of another, such as the last release.

python benchmarks/against.py OTHER_CHECKOUT [NAME ...]

Both run the other's demos, in turn, and the quicker of two counts.
"""

import os
import sys
from pathlib import Path

from harness import ROOT, SCRATCH, SHARED, clock

ROUNDS = 2
CENTURY = [f"boundaries.top.{key}.repeat=730 d" for key in ("air_temperature", "snow.depth")]
CENTURY += ["time.end=100 yr", "output.every=1 yr"]


def work(other: Path) -> dict[str, list[object]]:
    """The arguments of `pf-fem run`, by name."""
    names = "warm_strip_2d", "warm_strip_3d", "paper_hysteresis", "gipl_site"
    runs: dict[str, list[object]] = {name: [SHARED / f"cases/{name}.toml"] for name in names}
    runs["century"] = [*runs["gipl_site"], *(f"--set={setting}" for setting in CENTURY)]
    for name in ("embankment", "building", "ice_wedges"):
        runs[name] = [other / f"demos/{name}/case.toml"]
        runs[f"{name}_on_2"] = [*runs[name], "-n", 2]
    return runs


def seconds(checkout: Path, arguments: list[object]) -> float:
    """On the clock, for the whole process."""
    os.environ["PYTHONPATH"] = str(checkout)
    folder = SCRATCH / str(len(list(SCRATCH.iterdir())))
    return clock("-P", "-m", "pf_fem", "run", *arguments, "-o", folder)[0]


if __name__ == "__main__":
    other = Path(sys.argv[1]).resolve()
    for name, arguments in work(other).items():
        if name in sys.argv[2:] or not sys.argv[2:]:
            rounds = [[seconds(each, arguments) for each in (other, ROOT)] for _ in range(ROUNDS)]
            theirs, ours = map(min, zip(*rounds, strict=True))
            print(
                f"{name:18} {ours:6.2f} s against {theirs:6.2f} s: {ours / theirs:.2f}", flush=True
            )

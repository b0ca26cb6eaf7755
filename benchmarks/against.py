"""Whole runs of this checkout beside those of another, such as the last release.

python benchmarks/against.py OTHER_CHECKOUT [NAME ...]

Both run the other's demos, in turn, and the quicker of two counts.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from harness import CENTURY, ROOT, SHARED, in_turn, ours


def work(other: Path) -> dict[str, list[Any]]:
    """The ranks, the case and its settings, by name."""
    names = "warm_strip_2d", "warm_strip_3d", "paper_hysteresis", "gipl_site"
    runs: dict[str, list[Any]] = {name: [1, SHARED / f"cases/{name}.toml"] for name in names}
    runs["century"] = [*runs["gipl_site"], *CENTURY]
    for name in ("embankment", "building", "ice_wedges"):
        for ranks, suffix in ((1, ""), (2, "_on_2")):
            runs[name + suffix] = [ranks, other / f"demos/{name}/case.toml"]
    return runs


if __name__ == "__main__":
    other = Path(sys.argv[1]).resolve()
    for name, (ranks, *arguments) in work(other).items():
        if name in sys.argv[2:] or not sys.argv[2:]:
            runs = (partial(ours, *arguments, ranks=ranks, checkout=each) for each in (other, ROOT))
            old, new = (run.seconds for run in in_turn(*runs, rounds=2))
            print(f"{name:18} {new:6.2f} s against {old:6.2f} s: {new / old:.2f}", flush=True)

"""pf-fem beside OpenGeoSys and its first release, with the answers checked. Use an idle machine.

python benchmarks/speed.py RELEASE [PART]...

RELEASE is a checkout of commit 27bdd80. All `PARTS` run by default, in about ten minutes.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import (
    CENTURY,
    ROOT,
    SCRATCH,
    SHARED,
    Timed,
    check,
    in_turn,
    kept,
    misses,
    ours,
    peer,
    target,
)
from large_meshes import rank_peaks

import pf_fem as pf
from pf_fem.case.toml import parse_setting

STRIP_2D, STRIP_3D = (SHARED / f"cases/warm_strip_{dimension}d.toml" for dimension in (2, 3))
NEUMANN_OPTIONS = "--dim 1 --linear SparseLU --lump 1 --tol 1e-4 --steep 10 --damping 0.5"
QUICKEST_PEER = "--order 1 --lump 1 --tol 1e-2 --lin-tol 1e-7"
"""Of three settings that were tried, these reach a given accuracy first."""
DAY = 86400


def box(cells: int) -> str:
    """The 3D strip's mesh with so many cells down."""
    return f"mesh.box.cells=[{2 * cells}, {2 * cells}, {cells}]"


def effort(run: Timed) -> str:
    """What a step cost."""
    summary = run.result.summary
    krylov = summary["krylov_iterations"] / summary["steps"]
    return (
        f"{summary['cells']:,} cells, {run.per_cell_and_step:.2f} µs a cell and step, "
        f"{summary['iterations']['mean']:.2f} Newton and {krylov:.1f} Krylov iterations a step, "
        f"{run.linear_share:.0%} of it in the linear solver"
    )


def apart(first: pd.DataFrame, second: pd.DataFrame) -> float:
    """The largest difference between the probes of two runs."""
    return float(np.abs(first[second.columns].to_numpy() - second.to_numpy()).max())


def rms(values: np.ndarray) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def peer_strip(dimension: int, steps: int, options: str = "") -> tuple[np.ndarray, float]:
    """OpenGeoSys's last temperatures of the year, and its seconds."""

    def run() -> tuple[np.ndarray, float]:
        folder = Path(tempfile.mkdtemp(dir=SCRATCH))
        time = "--steps", steps, "--dt", 365 / steps
        done = peer("--dim", dimension, *time, "--dir", folder, *options.split())
        if done["status"] != "ok":
            sys.exit(f"OpenGeoSys did not finish: {done}")
        return np.load(folder / "T.npy"), done["wall_s"]

    return kept(f"OpenGeoSys {dimension}D {steps} {options}", run)


def strips(_: Path) -> None:
    """The warm strip in 2D and 3D, as whole processes."""
    run, theirs = ours(STRIP_2D, repeats=4), peer_strip(2, 73)[1]
    print(f"  2D: {run.seconds:.2f} s, OpenGeoSys {theirs} s; {effort(run)}")
    expected = pd.read_csv(SHARED / "reference/warm_strip_2d.csv")
    check("against the reference (K)", apart(run.result.probes[1:], expected), 1e-3)
    target("2D, times faster", theirs / run.seconds, least=8)

    run, theirs = ours(STRIP_3D, repeats=3), peer_strip(3, 73)[1]
    print(f"  3D: {run.seconds:.2f} s, OpenGeoSys {theirs} s; {effort(run)}")
    probes = "output.probes={under={x=2.75, depth=2.25}, far={x=10.25, depth=1.25}}"
    section = ours(STRIP_2D, "mesh.box.cells=[40, 20]", probes)
    check("against its 2D section (K)", apart(run.result.probes, section.result.probes), 1e-4)
    target("3D, times faster", theirs / run.seconds, least=40)


def accuracy(_: Path) -> None:
    """The 2D year to 0.1 K RMS of each program's own limit for short steps."""

    def our_strip(steps: int, repeats: int = 1) -> tuple[np.ndarray, float]:
        run = ours(STRIP_2D, "time.order=2", f"time.step={365 * DAY / steps}", repeats=repeats)
        return np.asarray(run.result.fields()["temperature"]), run.seconds

    def fewest(
        name: str, run: Callable[..., tuple], limit: np.ndarray, steps: int, order: int
    ) -> int:
        for _ in range(6):
            if 0.09 < (error := rms(run(steps)[0] - limit)) <= 0.1:
                break
            if (better := math.ceil(steps * (error / 0.099) ** (1 / order))) == steps:
                break
            steps = better
        check(f"{name} in {steps} steps (K)", rms(run(steps)[0] - limit), 0.1)
        return steps

    steps = fewest("pf-fem", our_strip, our_strip(365)[0], 18, order=2)
    seconds = our_strip(steps, repeats=3)[1]
    limit = 2 * peer_strip(2, 730)[0] - peer_strip(2, 365)[0]
    quickest = partial(peer_strip, 2, options=QUICKEST_PEER)
    theirs = quickest(fewest("OpenGeoSys", quickest, limit, 432, order=1))[1]
    target(f"{seconds:.2f} s against {theirs} s, times faster", theirs / seconds, least=25)


def embankment(release: Path) -> None:
    """The release's demo, until its probes are as near their limit as the release gets them."""
    case = release / "demos/embankment/case.toml"

    def probes(days: float, order: int = 1, checkout: Path = ROOT) -> tuple[pd.DataFrame, Timed]:
        settings = f"time.step={days} d", *["time.order=2"] * (order == 2)
        run = ours(case, *settings, checkout=checkout)
        table = run.result.probes.set_index("time").drop(columns="date")
        return table[[name for name in table if "liquid" not in name]], run

    def error(table: pd.DataFrame, limit: pd.DataFrame) -> float:
        return rms((table - limit).dropna().to_numpy())

    ours(case, "time.end=10 d", checkout=release)
    coarse, old = probes(5, checkout=release)
    fine = kept("release embankment 2.5 d", lambda: probes(2.5, checkout=release)[0])
    allowed = error(coarse, 2 * fine - coarse)
    print(f"  the release: {old.seconds:.1f} s, {allowed:.3f} K RMS; {effort(old)}")

    first, run = probes(5)
    print(f"  order 1 at 5 d: {run.seconds:.1f} s; {effort(run)}")
    check("against the release, whose fluxes differ (K RMS)", error(first, coarse), 0.25)
    target("solves a step", run.result.summary["iterations"]["mean"], most=4.5)
    limit = probes(2.5, order=2)[0]
    print(f"  order 1 at 5 d: {error(first, limit):.3f} K RMS")
    for days in (20, 10, 8, 6, 5):
        table, run = probes(days, order=2)
        print(f"  order 2 at {days} d: {run.seconds:.1f} s, {error(table, limit):.3f} K RMS")
        if error(table, limit) <= allowed:
            break
    check("its probes (K RMS)", error(table, limit), allowed)
    target("times faster", old.seconds / run.seconds, least=2.5)


def start(release: Path) -> None:
    """One step of the 2D strip: with nothing compiled yet, and then again."""
    caches = {checkout: tempfile.mkdtemp(dir=SCRATCH) for checkout in (release, ROOT)}
    runs = [
        partial(ours, STRIP_2D, "time.end=5 d", checkout=checkout, PF_FEM_CACHE=cache)
        for checkout, cache in caches.items()
    ]
    for name, rounds, most in (("the first run", 1, 0.5), ("a later run", 7, 0.7)):
        old, new = in_turn(*runs, rounds=rounds)
        check("between the two (K)", apart(new.result.probes, old.result.probes), 0.01)
        times = f"{new.seconds:.2f} s against {old.seconds:.2f} s"
        target(f"{name}, {times}", new.seconds / old.seconds, most=most)


def ranks(_: Path) -> None:
    """Two ranks against one, on 256,000 cells."""
    runs = (partial(ours, STRIP_3D, box(40), ranks=count) for count in (1, 2))
    one, two = in_turn(*runs, rounds=2)
    for run in (one, two):
        print(f"  {run.result.summary['ranks']}: {run.seconds:.1f} s in all; {effort(run)}")
    check("between the two (K)", apart(one.result.probes, two.result.probes), 1e-4)
    target("stepping, times faster", one.per_cell_and_step / two.per_cell_and_step, least=1.7)
    target("whole process, times faster", one.seconds / two.seconds, least=1.7)


def memory(_: Path) -> None:
    """Three steps on a million cells."""
    found = []
    for cell, count, most in (("hexahedron", 63, 1.4), ("tetrahedron", 35, 2)):
        found.append(run := ours(STRIP_3D, box(count), f"mesh.box.cell={cell}", "time.end=15 d"))
        print(f"  {run.seconds:.1f} s; {effort(run)}")
        target(f"kB a {cell}", run.bytes / run.result.summary["cells"] / 1e3, most=most)
    check("between the two meshes (K)", apart(*(run.result.probes for run in found)), 0.25)


def shares(_: Path) -> None:
    """Rank 0's peak memory on 4 ranks, from an XDMF file of a million cells."""
    found = rank_peaks()
    print(f"  MB by rank: {[round(peak / 1e6) for peak in found['peaks']]}")
    check("against the exact profile (K)", found["error"], 1e-4)
    target("over the others'", found["ratio"], most=1.3)


def neumann(_: Path) -> None:
    """500 cells and 100 daily steps of thaw. Both sides' start-up is left out."""
    options = NEUMANN_OPTIONS.split()
    whole, first = (
        min((peer(*options, "--steps", n) for _ in range(3)), key=lambda r: r["cpu_s"])
        for n in (100, 1)
    )
    theirs = (whole["cpu_s"] - first["cpu_s"]) / 99
    print(f"  OpenGeoSys: {1e3 * theirs:.2f} ms a step, front {whole['front_err_mm']} mm off")
    column = "mesh={column={depth=10.0, cells=500}}", "initial.temperature=-5.0", "output={}"
    held = "boundaries={top={temperature=10.0}, bottom={temperature=-5.0}}"
    curves = {
        "the same curve": "type='sigmoid', steepness=10.0",
        "a sharp front": "type='linear', width=1e-4",
    }
    for name, curve in curves.items():
        settings = *column, held, f"materials.soil.freezing_curve={{{curve}}}", "time.step=1 d"
        case = pf.Case.from_file(STRIP_2D, dict(map(parse_setting, (*settings, "time.end=100 d"))))
        results = [pf.run(case) for _ in range(4)]
        step = min(result.summary["seconds"]["stepping"] for result in results) / 100
        front = 0.02 * results[0].fields()["liquid_fraction"].sum()
        off = 1e3 * abs(front - whole["front_exact_m"])
        print(f"  {name}: {1e3 * step:.3f} ms a step, front {off:.1f} mm off")
        print(f"    {theirs / step:.0f} times faster")
    check("the sharp front (mm)", off, 5)


def century(_: Path) -> None:
    """The GIPL site's two years, repeated for a hundred."""
    run = ours(SHARED / "cases/gipl_site.toml", *CENTURY, repeats=2)
    expected = pd.read_csv(SHARED / "reference/gipl_site.csv", index_col="time")[:729]
    probes = run.result.probes.set_index("time").loc[expected.index, expected.columns]
    check("against the reference (K RMS)", rms((probes - expected).to_numpy()), 0.2)
    print(f"  {run.seconds:.1f} s; {effort(run)}")


def demos(_: Path) -> None:
    """The demos that have a mesh, as they stand."""
    for name in ("embankment", "pond", "building", "ice_wedges"):
        ours(case := ROOT / f"demos/{name}/case.toml", "time.end=10 d")
        run = ours(case)
        print(f"  {name}: {run.seconds:.1f} s, {run.result.summary['steps']} steps; {effort(run)}")


PARTS = (strips, accuracy, embankment, start, ranks, memory, shares, neumann, century, demos)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path)
    parser.add_argument("parts", nargs="*", choices=parts)
    given = parser.parse_args()
    if not (given.release / "pf_fem").is_dir():
        parser.error(f"{given.release} is no checkout of pf-fem.")
    if not STRIP_2D.exists():
        sys.exit(f"{SHARED} has no reference cases: set PF_FEM_SHARED.")
    for name in given.parts or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        parts[name](given.release.resolve())
    sys.exit(1 if misses else 0)

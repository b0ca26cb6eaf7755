"""pf-fem beside OpenGeoSys, with our answers checked in the same run. Use an idle machine.

python benchmarks/speed.py [PART]...     # all parts by default; see PARTS
"""

import math
import sys
from functools import partial

import numpy as np
import pandas as pd
from harness import SCRATCH, SHARED, Timed, check, clock, in_turn, misses, ours, peer, target

import pf_fem as pf
from pf_fem.case.toml import parse_setting

STRIP_2D, STRIP_3D = (SHARED / f"cases/warm_strip_{dimension}d.toml" for dimension in (2, 3))
NEUMANN_OPTIONS = "--dim 1 --linear SparseLU --lump 1 --tol 1e-4 --steep 10 --damping 0.5"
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


def strips() -> None:
    """The warm strip in 2D and 3D, as whole processes."""
    run, other = ours(STRIP_2D, repeats=3), peer("--dim", 2)
    print(f"  2D: {run.seconds:.2f} s, OpenGeoSys {other['wall_s']} s; {effort(run)}")
    expected = pd.read_csv(SHARED / "reference/warm_strip_2d.csv")
    check("against the reference (K)", apart(run.result.probes[1:], expected), 1e-3)
    target("2D, times faster", other["wall_s"] / run.seconds, least=5)

    run, other = ours(STRIP_3D, repeats=3), peer("--dim", 3, "--steps", 73)
    print(f"  3D: {run.seconds:.2f} s, OpenGeoSys {other['wall_s']} s; {effort(run)}")
    probes = "output.probes={under={x=2.75, depth=2.25}, far={x=10.25, depth=1.25}}"
    section = ours(STRIP_2D, "mesh.box.cells=[40, 20]", probes)
    check("against its 2D section (K)", apart(run.result.probes, section.result.probes), 1e-4)
    target("3D, times faster", other["wall_s"] / run.seconds, least=20)


def neumann() -> None:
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
        target(f"{name}, times faster", theirs / step, least=10)
    check("the sharp front (mm)", off, 5)


def century() -> None:
    """The GIPL site's two years, repeated for a hundred."""
    repeats = (f"boundaries.top.{key}.repeat=730 d" for key in ("air_temperature", "snow.depth"))
    settings = *repeats, "time.end=100 yr", "output.every=1 yr"
    run = ours(SHARED / "cases/gipl_site.toml", *settings, repeats=2)
    expected = pd.read_csv(SHARED / "reference/gipl_site.csv", index_col="time")[:729]
    probes = run.result.probes.set_index("time").loc[expected.index, expected.columns]
    check("against the reference (K RMS)", rms((probes - expected).to_numpy()), 0.2)
    print(f"  {effort(run)}")
    target("seconds a simulated year, whole process", run.seconds / 100, most=0.145)


def shapes() -> None:
    """The share of the linear solver, and tetrahedra against as many hexahedra."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addBox(0, 0, -10, 20, 20, 10)
    gmsh.model.occ.synchronize()
    for bound in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{bound}", 0.52)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(SCRATCH / "strip.msh"))
    gmsh.finalize()
    meshes = box(32), f"mesh={{file='{SCRATCH}/strip.msh'}}"
    hexahedra, tetrahedra = in_turn(*(partial(ours, STRIP_3D, mesh) for mesh in meshes))
    print(f"  hexahedra: {effort(hexahedra)}")
    target("share inside the linear solver", hexahedra.linear_share, least=0.6)
    print(f"  tetrahedra: {effort(tetrahedra)}")
    gap = apart(tetrahedra.result.probes, hexahedra.result.probes)
    check("against the hexahedra (K)", gap, 0.25)
    target("times the cost", tetrahedra.per_cell_and_step / hexahedra.per_cell_and_step, most=3)


def size() -> None:
    """From a hundred thousand cells to a million, over the first 20 steps."""
    small, large = in_turn(*(partial(ours, STRIP_3D, box(n), "time.end=100 d") for n in (29, 63)))
    for run in (small, large):
        print(f"  {effort(run)}, {run.bytes / 1e6:.0f} MB")
    check("between the two meshes (K)", apart(small.result.probes, large.result.probes), 0.25)
    target("growth of the cost", large.per_cell_and_step / small.per_cell_and_step, most=2)
    target("kB a cell at the peak", large.bytes / large.result.summary["cells"] / 1e3, most=1.5)


def ranks() -> None:
    """Two ranks against one on 256,000 cells; then iterations on more ranks than cores."""
    one, two = in_turn(*(partial(ours, STRIP_3D, box(40), ranks=count) for count in (1, 2)))
    for run in (one, two):
        print(f"  {run.result.summary['ranks']}: {run.seconds:.1f} s in all; {effort(run)}")
    check("between the two (K)", apart(one.result.probes, two.result.probes), 1e-4)
    target("stepping, times faster", one.per_cell_and_step / two.per_cell_and_step, least=1.6)
    target("whole process, times faster", one.seconds / two.seconds, least=1.6)
    for count in (1, 2, 4, 8):
        summary = ours(STRIP_3D, box(32), "time.end=50 d", ranks=count).result.summary
        krylov = summary["krylov_iterations"] / summary["steps"]
        print(f"  {count} ranks: {summary['iterations']['mean']:.1f} Newton, {krylov:.1f} Krylov")


def start() -> None:
    """The command line's first answer, in units of importing NumPy."""
    (SCRATCH / "bad.toml").write_text(STRIP_2D.read_text().replace("0.4", "40"))
    unit = min(clock("-c", "import numpy")[0] for _ in range(7))
    for what, status, most in ((["--help"], 0, 3), (["run", SCRATCH / "bad.toml"], 2, 10)):
        seconds = min(clock("-m", "pf_fem", *what, status=status)[0] for _ in range(7))
        name = "a schema error" if status else "--help"
        target(f"{name} ({seconds:.2f} s)", seconds / unit, most=most)


def accuracy() -> None:
    """The quickest settings that end the 2D year within 0.1 K RMS of that solver's own limit.

    Both are first order in time, so the limit is extrapolated from 730 and 365 steps.
    """

    def our_run(steps: int, *settings: str) -> tuple[np.ndarray, float]:
        run = ours(STRIP_2D, f"time.step={365 * DAY / steps}", *settings, repeats=3)
        return np.asarray(run.result.fields()["temperature"]), run.seconds

    def their_run(steps: int, *settings: str) -> tuple[np.ndarray, float]:
        folder = SCRATCH / "ogs"
        done = peer("--dim", 2, "--steps", steps, "--dt", 365 / steps, "--dir", folder, *settings)
        field = np.load(folder / "T.npy") if done["status"] == "ok" else np.array(np.inf)
        return field, done["wall_s"]

    lumped = "--order 1 --lump 1 --tol 1e-2 --lin-tol 1e-7"
    for name, run, variants in (
        ("pf-fem", our_run, ["", "solver.tolerance=1e-2"]),
        ("OpenGeoSys", their_run, ["", "--tol 1e-2 --lin-tol 1e-7", lumped]),
    ):
        limit = 2 * run(730)[0] - run(365)[0]
        for variant in variants:
            steps, error = 37, 0.1
            # The error goes as 1 / steps. A run that fails has an infinite one.
            for _ in range(5):
                steps = math.ceil(steps * min(error / 0.098, 2.5))
                field, seconds = run(steps, *variant.split())
                if 0.09 < (error := rms(field - limit)) <= 0.1:
                    break
            outcome = f"{error:.3f} K in {seconds:.1f} s" if math.isfinite(error) else "fails"
            print(f"  {name} {variant}: {steps} steps, {outcome}", flush=True)


PARTS = (strips, neumann, century, shapes, size, ranks, start, accuracy)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"No part {unknown.pop()!r}. Choose from: {', '.join(parts)}.")
    if not STRIP_2D.exists():
        sys.exit(f"{SHARED} has no reference cases: set PF_FEM_SHARED.")
    for name in sys.argv[1:] or parts:
        print(f"{name}: {(parts[name].__doc__ or '').splitlines()[0]}", flush=True)
        parts[name]()
    sys.exit(1 if misses else 0)

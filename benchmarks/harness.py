"""Running pf-fem and OpenGeoSys as whole processes, and timing them."""

import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pf_fem as pf

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("PF_FEM_SHARED", ROOT.parent / "shared"))
PEER = Path(os.environ.get("PF_FEM_PEER_VENV", ROOT / "out/peer-venv"))
KEPT = Path(os.environ.get("PF_FEM_KEPT", ROOT / "out/speed"))
"""Slow runs of other programs stay here. Empty it to time them anew."""
CENTURY = [f"boundaries.top.{key}.repeat=730 d" for key in ("air_temperature", "snow.depth")]
CENTURY += ["time.end=100 yr", "output.every=1 yr"]
"""The GIPL site's two years, repeated for a hundred."""
_scratch = tempfile.TemporaryDirectory()
SCRATCH = Path(_scratch.name)
misses: list[str] = []


class Timed(NamedTuple):
    """A finished run, its seconds on the clock as a whole process, and its peak memory."""

    result: pf.Result
    seconds: float
    bytes: int

    @property
    def per_cell_and_step(self) -> float:
        """Microseconds of stepping."""
        summary = self.result.summary
        return 1e6 * summary["seconds"]["stepping"] / summary["cells"] / summary["steps"]

    @property
    def linear_share(self) -> float:
        """Of the stepping time, in setting up the preconditioner and in Krylov iterations."""
        seconds = self.result.summary["seconds"]
        return seconds["linear"] / seconds["stepping"]


def clock(*command: object, status: int = 0, **variables: object) -> tuple[float, int]:
    """Seconds and peak bytes of a Python process, with some more environment `variables`."""
    began, silent = time.perf_counter(), subprocess.DEVNULL
    arguments = [sys.executable, *map(str, command)]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    # An installed package has its bytecode, and a checkout should not be slower for lack of it.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    errors = silent if status else None
    process = subprocess.Popen(arguments, stdout=silent, stderr=errors, env=environment)
    _, outcome, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(outcome)
    if process.returncode != status:
        sys.exit(f"{' '.join(arguments)} ended with status {process.returncode}")
    return time.perf_counter() - began, 1024 * usage.ru_maxrss


def ours(
    case: Path,
    *settings: str,
    ranks: int = 1,
    repeats: int = 1,
    checkout: Path = ROOT,
    **variables: object,
) -> Timed:
    """The quickest of `repeats` runs of a `checkout`, whose energy balance is checked."""
    folder = tempfile.mkdtemp(dir=SCRATCH)
    options = ["-o", folder, "--overwrite", "-n", ranks, *(f"--set={s}" for s in settings)]
    runs = []
    for repeat in range(repeats):
        options[1] = f"{folder}/{repeat}"
        command = "-P", "-W", "ignore", "-m", "pf_fem", "run", case, *options
        measures = clock(*command, status=0, PYTHONPATH=checkout, **variables)
        runs.append(Timed(pf.Result(options[1]), *measures))
    best = min(runs, key=lambda run: run.seconds)
    if (error := best.result.summary["energy_error"]) > 1e-6:
        check(f"energy_error of {case.name}", error, 1e-6)
    return best


def in_turn(*runs: Callable[[], Timed], rounds: int = 3) -> list[Timed]:
    """The quickest of each, taken in turn so that a slow spell of the machine strikes all."""
    tries = zip(*([run() for run in runs] for _ in range(rounds)), strict=True)
    return [min(each, key=lambda run: run.seconds) for each in tries]


def peer(*arguments: object) -> dict[str, Any]:
    """Run OpenGeoSys on one thread, installing it first if need be."""
    python = PEER / "bin/python"
    if not (PEER / "bin/ogs").exists():
        subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
        packages = ["ogs==6.5.9", "meshio", "scipy"]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    command = [python, SHARED / "peers/ogs_case.py", "--timeout", 3000, *arguments]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    return json.loads(done.stdout) if done.stdout else sys.exit(done.stderr)


def kept[Result](name: str, make: Callable[[], Result]) -> Result:
    """What `make` gave when it was first asked for under this `name`."""
    path = KEPT / re.sub(r"[^\w.=-]+", "_", name)
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def check(what: str, error: float, limit: float) -> None:
    """A wrong answer fails the benchmark. A slow one is only reported."""
    right = error <= limit
    print(f"    {what}: {error:.2g} (limit {limit:g}) {'ok' if right else 'WRONG'}", flush=True)
    if not right:
        misses.append(what)


def target(what: str, figure: float, least: float = 0.0, most: float = float("inf")) -> None:
    """Print a figure beside its target."""
    goal = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if least <= figure <= most else "MISSED"
    print(f"  {what}: {figure:.3g} (target: {goal}) {verdict}", flush=True)

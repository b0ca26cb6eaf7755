"""Kill a run with SIGKILL at random moments, resume it each time, and compare with an unbroken run.

python scripts/kill_and_resume.py [KILLS [RANKS]]
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

import pf_fem as pf
from pf_fem.support.environment import mpirun

# Snapshots and checkpoints come so often that most kills strike while something is being written.
CASE = """
mesh.box = { size = [2.0, 2.0], cells = [8, 12], cell = "triangle" }
initial.temperature = -2.0
boundaries.top.temperature = "-2 + 10*sin(2*pi*t/year) + 3*sin(t/(3*day)) + x"
time = { end = "4 yr", step = "3 d" }

[output]
every = "12 d"
checkpoint_every = "21 d"
probes.a = { x = 1, depth = 0.3 }
lines.b.x = 1

[materials.soil]
preset = "silt"
closure = { type = "hysteresis", envelope = { type = "van_genuchten", alpha = 0.4, n = 1.37 } }
"""
ASIDES = ("Warning:", "Compiling")
HANG = 1500.0
"""Seconds. The whole run takes a few, so that even a busy machine stays far below this."""
RECORDER = "import os; open(f'pid-{os.getpid()}', 'w'); from pf_fem.cli import main; main()"


def launch(folder: Path, output: str, ranks: int) -> subprocess.Popen[str]:
    """Start or resume the run, and wait until it begins to step."""
    for stale in folder.glob("pid-*"):
        stale.unlink()
    launcher = [mpirun() or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [
        *launcher,
        sys.executable,
        "-c",
        RECORDER,
        "run",
        "in.toml",
        "-o",
        output,
        "--resume",
    ]
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        command, cwd=folder, stdout=pipe, stderr=subprocess.STDOUT, text=True
    )
    assert process.stdout
    first = next((line for line in process.stdout if not line.startswith(ASIDES)), "")
    assert "cells" in first, first
    return process


def require_usable(folder: Path) -> None:
    """What is on disk must open, whenever the run died."""
    if (folder / "fields.xdmf").exists():
        for item in ElementTree.parse(folder / "fields.xdmf").iter("DataItem"):
            file, name = (item.text or "").split(":")
            if name == "/temperature":
                with h5py.File(folder / file) as data:
                    assert np.abs(data[name][()]).min() > 0, f"{file} is not filled in"
        assert pf.Result(folder).probes["time"].is_monotonic_increasing


def require_identical(broken: Path, whole: Path) -> None:
    """Every table and every snapshot, to the last bit."""
    snapshots = sorted(path.relative_to(whole) for path in whole.glob("fields/*"))
    assert snapshots == sorted(path.relative_to(broken) for path in broken.glob("fields/*"))
    tables = "probes.csv", "history.csv", "annual.csv", "annual_profiles.csv", "profiles.bin"
    for name in (*tables, "fields.xdmf"):
        assert (broken / name).read_bytes() == (whole / name).read_bytes(), f"{name} differs"
    for name in snapshots:
        with h5py.File(broken / name) as ours, h5py.File(whole / name) as theirs:
            assert all(np.array_equal(ours[key], theirs[key]) for key in theirs), f"{name} differs"


def torture(folder: Path, kills: int, ranks: int) -> int:
    """Returns how many broken runs were carried to the end and found identical."""
    (folder / "in.toml").write_text(CASE)
    for name in ("warm-up", "whole"):
        process, began = launch(folder, name, ranks), time.monotonic()
        process.communicate()
        assert process.returncode == 0
    span, chance, runs = time.monotonic() - began, random.Random(0), 0
    while True:
        process = launch(folder, f"broken{runs}", ranks)
        try:
            log, _ = process.communicate(timeout=chance.uniform(0, span / 3) if kills else HANG)
        except subprocess.TimeoutExpired:
            for marker in folder.glob("pid-*"):
                with suppress(ProcessLookupError):
                    os.kill(int(marker.name[4:]), signal.SIGKILL)
            log, _ = process.communicate()
            if process.returncode:
                kills -= 1
                assert kills >= 0, "the run hangs"
                require_usable(folder / f"broken{runs}")
                continue
        assert process.returncode == 0, log
        require_identical(folder / f"broken{runs}", folder / "whole")
        runs += 1
        if not kills:
            return runs


if __name__ == "__main__":
    kills, ranks = (*map(int, sys.argv[1:]), *(50, 1)[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as scratch:
        runs = torture(Path(scratch), kills, ranks)
    print(f"{kills} kills on {ranks} ranks: all {runs} runs resumed to the unbroken result.")

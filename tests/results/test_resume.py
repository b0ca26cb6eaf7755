"""Stopping, being killed, and carrying on."""

import errno
import os
import signal
import time
import tracemalloc

import numpy as np
import pytest

import pf_fem as pf
from helpers import CLOSURES, DAY, ROOT, SOIL, command, make_case, start, wait, write_case

TABLES = ("probes.csv", "history.csv", "annual.csv", "annual_profiles.csv", "fields.xdmf")
OUTPUT = {"every": "5 d", "checkpoint_every": "3 d", "probes": {"p": {"depth": 0.2}}}


def stopping_after(days, **changes):
    """The usual column, whose top sends this process SIGTERM when it is first read past `days`."""

    def top(x, t):
        if top.armed and t > days * DAY:
            top.armed = False
            os.kill(os.getpid(), signal.SIGTERM)
        return -2 + 10 * np.sin(2 * np.pi * t / (20 * DAY))

    top.armed = True
    return make_case(boundaries={"top": {"temperature": top}}, **{"output": OUTPUT} | changes)


def assert_identical(first, second):
    for name in TABLES:
        assert (first.folder / name).read_bytes() == (second.folder / name).read_bytes(), name
    for name in ("temperature", "liquid_fraction", "enthalpy", "heat_flux"):
        np.testing.assert_array_equal(first.fields()[name], second.fields()[name])
    for key in ("steps", "cut_steps", "rejected_steps", "iterations", "energy", "energy_error"):
        assert first.summary[key] == second.summary[key]


@pytest.mark.parametrize("step", ["1 d", "auto"])
@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.filterwarnings("ignore:.*lagged can oscillate")
def test_stop_and_resume_equals_the_unbroken_run(tmp_path, closure, step):
    conductivity = SOIL["conductivity"] | {"follows": "liquid_fraction"}
    soil = SOIL | {"closure": CLOSURES[closure], "conductivity": conductivity}
    case = stopping_after(11.3, materials={"soil": soil}, time={"end": "20 d", "step": step})
    with pytest.raises(pf.Interrupted, match="SIGTERM"):
        pf.run(case, tmp_path)
    assert pf.Result(tmp_path).summary["status"] == "stopped"
    assert 10 * DAY < pf.Result(tmp_path).summary["time"] < 13 * DAY
    assert_identical(pf.run(case, tmp_path, resume=True), pf.run(case))
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_spin_up_is_resumed_too(tmp_path):
    case = stopping_after(7, spinup={"period": "20 d"})
    top = case.boundaries["top"].temperature
    calls = iter(range(10**6))
    top.armed = False

    def third_cycle(x, t):
        top.armed = top.armed or next(calls) == 45
        return top(x, t)

    case = case.replace(boundaries={"top": {"temperature": third_cycle}})
    with pytest.raises(pf.Interrupted, match="in the spin-up"):
        pf.run(case, tmp_path)
    assert pf.Result(tmp_path).summary["spinup"]["cycles"] == 2
    assert_identical(pf.run(case, tmp_path, resume=True), pf.run(case))


def test_a_finished_run_can_be_extended(tmp_path):
    def lasting(years):
        return make_case(
            time={"end": f"{years} yr", "step": "5 d"},
            output=OUTPUT | {"every": "0.5 yr", "checkpoint_every": None},
        )

    pf.run(lasting(1.5), tmp_path)
    assert_identical(pf.run(lasting(3.2), tmp_path, resume=True), pf.run(lasting(3.2)))
    with pytest.raises(pf.InputError, match=r"time\.end: lies before the checkpoint"):
        pf.run(lasting(1), tmp_path, resume=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"materials": {"soil": SOIL | {"water_content": 0.3}}},
            "water_content was 0.4 and is now 0.3",
        ),
        ({"mesh": {"column": {"depth": 2.001, "cells": 40}}}, "the mesh changed"),
        ({"mesh": {"column": {"depth": 2.0, "cells": 41}}}, "number of cells was 40 and is now 41"),
        ({"boundaries": {"top": {"temperature": 1.0}}}, "boundaries.top.temperature was"),
        ({"output": {"probes": {"p": {"depth": 1.0}}}}, "output.probes.p.depth was absent"),
    ],
)
def test_a_resume_says_what_changed(tmp_path, changes, message):
    pf.run(make_case(), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(pf.InputError, match=message):
        pf.run(make_case(**changes), tmp_path, resume=True)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_a_series_may_grow_and_move_but_not_change_its_past(tmp_path):
    def driven_by(name, values):
        (tmp_path / name).write_text(
            "day,air\n" + "".join(f"{i},{v}\n" for i, v in enumerate(values))
        )
        series = {"file": tmp_path / name, "column": "air", "time_unit": "d"}
        time = {"end": f"{len(values) - 1} d", "step": "1 d"}
        return make_case(boundaries={"top": {"temperature": series}}, time=time)

    pf.run(driven_by("a.csv", [1, 2, 3]), tmp_path / "out")
    with pytest.raises(pf.InputError, match=r"the data of boundaries\.top\.temperature changed"):
        pf.run(driven_by("a.csv", [1, 5, 3, 4]), tmp_path / "out", resume=True)
    assert (
        pf.run(driven_by("b.csv", [1, 2, 3, 4]), tmp_path / "out", resume=True).summary["steps"]
        == 3
    )


@pytest.mark.parametrize("damage", ["empty", "cut", "header", "array"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, damage):
    case = make_case(output=OUTPUT)
    pf.run(case, tmp_path)
    older, newest = sorted(tmp_path.glob("checkpoints/*"))
    content = bytearray(newest.read_bytes())
    content[100 if damage == "header" else -2000 if damage == "array" else 0] ^= damage != "cut"
    newest.write_bytes({"empty": b"", "cut": content[:-8]}.get(damage, content))
    with pytest.warns(pf.InputWarning, match=f"is damaged.*Continuing from {older.name}"):
        assert_identical(pf.run(case, tmp_path, resume=True), pf.run(case))
    for path in tmp_path.glob("checkpoints/*"):
        path.write_bytes(b"lost")
    with pytest.raises(pf.InputError, match="No checkpoint is left"):
        pf.run(case, tmp_path, resume=True)


@pytest.mark.parametrize("writes", range(20, 90, 9))
def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, monkeypatch, writes):
    case, real, left = make_case(output=OUTPUT), os.pwrite, iter(range(writes, -99, -1))

    def filling_up(descriptor, data, offset):
        if (room := next(left)) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(descriptor, data if room else data[: len(data) // 2], offset)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", filling_up)
        with pytest.raises(pf.RunError, match=r"No space left on device.*resume=True"):
            pf.run(case, tmp_path)
    assert_identical(pf.run(case, tmp_path, resume=True), pf.run(case))


@pytest.mark.long
def test_kills_at_random_moments():
    done = command(4, program=[ROOT / "scripts/kill_and_resume.py"])
    assert done.stdout.startswith("4 kills")


@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGINT), (2, signal.SIGINT), (2, signal.SIGTERM)]
)
def test_signals_stop_all_ranks_at_a_checkpoint(tmp_path, ranks, number):
    case = write_case(tmp_path, time={"end": "10000 yr", "step": "1 d"})
    process = start("run", case, "-o", tmp_path / "out", "-n", ranks)
    assert any("cells" in line for line in process.stdout)
    while not list(tmp_path.glob("out/checkpoints/*.ckpt")) and process.poll() is None:
        time.sleep(0.05)
    with pytest.raises(pf.InputError, match="in use by another run"):
        pf.run(make_case(), tmp_path / "out", overwrite=True)
    process.send_signal(number)
    done = wait(process)
    assert done.stderr.count(f"stopped by {number.name}") == 1
    assert done.returncode == 1
    result = pf.Result(tmp_path / "out")
    assert result.summary["time"] == result.probes["time"].iloc[-1] > 0


def test_memory_does_not_grow_with_the_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("pf_fem.results.tables.FLUSH_SECONDS", 0.0)
    held = {}

    def top(x, t):
        if t / DAY in (3000, 6000):
            held[t / DAY] = tracemalloc.get_traced_memory()[0]
        return -2 + 10 * np.sin(t / (58 * DAY))

    case = make_case(
        boundaries={"top": {"temperature": top}}, time={"end": "6000 d", "step": "1 d"}
    )
    pf.run(make_case())
    tracemalloc.start()
    try:
        pf.run(case, tmp_path)
    finally:
        tracemalloc.stop()
    # One reference kept at each step would be 24 kB.
    assert held[6000] - held[3000] < 20_000

"""The content of `summary.json`."""

from dataclasses import asdict
from typing import Any

from pf_fem.results.digests import series_digest
from pf_fem.results.folder import FORMAT_VERSION
from pf_fem.runs.course import Course
from pf_fem.support.environment import versions


def summarise(
    course: Course, status: str, seconds: dict[str, float], misfit: dict[str, Any] | None
) -> dict[str, Any]:
    """Sizes, effort and the energy balance of a run that is "finished", "stopped" or "failed"."""
    stepper, model, spinup = course.stepper, course.model, course.spinup
    effort, energy = stepper.effort, stepper.energy
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "time": stepper.time,
        "cells": model.domain.cell_count,
        "ranks": model.domain.comm.size,
        "steps": effort.steps,
        "cut_steps": effort.cut_steps,
        "rejected_steps": effort.rejected_steps,
        "iterations": {
            "min": effort.fewest_iterations,
            "max": effort.most_iterations,
            "mean": effort.iterations / max(effort.steps, 1),
        },
        "krylov_iterations": stepper.solver.linear_iterations,
        "overshoot": effort.overshoot if model.domain.geometry.skew else None,
        "repaired_heat": effort.repaired,
        "energy_error": course.energy_error,
        "energy": {
            "stored": energy.stored,
            "boundaries": dict(zip(model.drivers.names, energy.boundaries, strict=True)),
            "sources": energy.sources,
            "exchanged": energy.exchanged,
        },
        "seconds": seconds,
        "warnings": model.warnings,
        "versions": versions(),
    }
    if model.case.time.order == 2:
        summary["first_order_steps"] = effort.first_order_steps
    if model.stages:
        summary["energy"]["materials"] = energy.materials
    for process in model.processes:
        summary |= process.summary()
    if model.series:
        summary["series"] = {k: series_digest(s, stepper.time) for k, s in model.series.items()}
    if spinup:
        record = asdict(spinup.record)
        summary["spinup"] = {key: record[key] for key in ("converged", "cycles", "change")}
    if misfit:
        summary["observations"] = misfit
    return summary

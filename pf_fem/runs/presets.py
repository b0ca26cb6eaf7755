"""Resuming a run that began before a preset was revised: it keeps the values that it began with."""

from typing import Any

from pf_fem.case.case import Case
from pf_fem.case.materials import Material, conductivity_is_from_soil
from pf_fem.physics.soils import GRANULAR

REVISED = ("sand", "gravel")
FORMER = {"conductivity_model": "cosenza", "coarse": False}
"""What those presets had in the release that wrote format 1, in place of `GRANULAR`."""


def has_revised_presets(case: Case) -> bool:
    """Whether `as_begun` can change anything."""
    return any(material.preset in REVISED for material in case.materials.values())


def as_begun(case: Case, identity: dict[str, Any]) -> tuple[Case, list[str]]:
    """The case with the former presets where a checkpoint's `identity` has them, and warnings."""
    kept: dict[str, Material] = {}
    for name, material in case.materials.items():
        if material.preset in REVISED and (soil := material.soil):
            former = {
                key: value
                for key, value in FORMER.items()
                if identity.get(f"materials.{name}.soil.{key}") == value
                and getattr(soil, key) == GRANULAR[key]
            }
            if former:
                keys = {key: getattr(material, key) for key in material.model_fields_set}
                if conductivity_is_from_soil(material):
                    del keys["conductivity"]
                kept[name] = Material.model_validate(keys | {"soil": soil.replace(**former)})
    doubts = [
        f"materials.{name} keeps the conductivity with which this run began. The preset "
        f"{material.preset} has been revised since: start a new run to use that."
        for name, material in kept.items()
        if material.conductivity != case.materials[name].conductivity
    ]
    return case.replace(materials=case.materials | kept) if kept else case, doubts

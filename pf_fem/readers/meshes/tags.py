"""Which of a file's cell arrays marks the groups."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pf_fem.readers.meshes.elements import UNTAGGED
from pf_fem.support.errors import InputError

CUSTOMARY = [
    "materialids?",
    "gmshphysical",
    "nametoread",
    "materials?|matid",
    "(cell|facet|mesh)?(tag|marker)s?",
    "(region|subdomain|domain|zone|layer)(id)?s?|boundaries",
    "cellentityids|meditref",
]
"""The names that such arrays go by, best first, in lower case and without punctuation."""

BOOKKEEPING = re.compile(r"vtk|bulk_|gmsh:|global|original|partition|rank", re.IGNORECASE)


def choose_tags(arrays: dict[str, NDArray[Any]], count: int, notes: list[str]) -> NDArray[np.int64]:
    """The group number of each of `count` elements: a customary array, or the only integer one."""
    scalars = {name: array.ravel() for name, array in arrays.items() if array.size == count}
    plain = {name: re.sub("[^a-z]", "", name.lower()) for name in arrays}
    known = [name for form in CUSTOMARY for name in arrays if re.fullmatch(form, plain[name])]
    integers = [
        name
        for name, array in scalars.items()
        if array.dtype.kind in "iu" and not BOOKKEEPING.match(name)
    ]
    if not known and len(integers) != 1:
        if listed := ", ".join(repr(name) for name in scalars if not BOOKKEEPING.match(name)):
            notes.append(f"To mark regions with a cell array ({listed}), name it 'MaterialIDs'.")
        return np.full(count, UNTAGGED)

    name = (known or integers)[0]
    if name not in scalars or not is_whole(scalars[name]):
        raise InputError(f"the cell array {name!r} must hold one whole number for each cell")
    if set(known + integers) != {name}:
        notes.append(f"Of several cell arrays, {name!r} gives the group numbers.")
    tags = scalars[name].astype(np.int64)
    return np.where(tags == 0, UNTAGGED, tags) if name == "gmsh:physical" else tags


def is_whole(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "iu" or bool(
        ((values == np.rint(values)) & (np.abs(values) < 2**53)).all()
    )

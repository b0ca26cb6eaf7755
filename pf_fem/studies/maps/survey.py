"""A look over the whole grid before any cell runs, to refuse what would make the map worthless."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pf_fem.case.case import blame
from pf_fem.pictures.page import evenly
from pf_fem.studies.maps.cells import CLASS, MASK, NO_CLASS, Cells
from pf_fem.studies.vetting import vet
from pf_fem.support.errors import InputError

CELLS_AT_A_GLANCE = 32_768
TRIES = 6
"""A class is refused if none of so many of its cells can start. One may just have a gap."""


def survey(cells: Cells) -> int:
    """About how many cells are to run.

    Refuses a raster that does not fit, an unknown class, a parameter whose least or greatest value
    makes no valid case, and a class that cannot start.
    """
    count = 0
    examples: dict[int, list[int]] = {}
    for run in cells.frame.runs(CELLS_AT_A_GLANCE):
        inputs, present = cells.glance(run)
        count += int(present.sum())
        classes = inputs.get(CLASS, np.full(len(run), NO_CLASS))
        for number in np.unique(classes[present]):
            places = np.flatnonzero(present & (classes == number))
            telling = {places[0]}
            for key in inputs.keys() - {CLASS, MASK}:
                telling |= {places[find(inputs[key][places])] for find in (np.argmin, np.argmax)}
            for place in sorted(telling):
                with _in_cell(cells, run[place], own := {k: v[place] for k, v in inputs.items()}):
                    cells.case_with(own)
            spread = run.start + places[evenly(places.size, TRIES)]
            examples.setdefault(int(number), []).extend(spread.tolist())
    if not count:
        with blame(cells.case):
            raise InputError(
                "every cell is masked: it has no forcing, or a raster has no value there or leaves "
                "it out. Check that the rasters cover the forcing."
            )
    for chosen in examples.values():
        _require_a_start(cells, [chosen[index] for index in evenly(len(chosen), TRIES)])
    return count


def _require_a_start(cells: Cells, chosen: list[int]) -> None:
    refusals = []
    for cell in chosen:
        try:
            with _in_cell(cells, cell, {}):
                return vet(cells.case_of(cell))
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


@contextmanager
def _in_cell(cells: Cells, cell: int, inputs: dict[str, float]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        row, column = divmod(cell, cells.frame.shape[1])
        values = " and ".join(f"map.{key} is {value:g}" for key, value in inputs.items())
        where = f", where {values}. List a raster's mark for no value in missing" if values else ""
        error.add_note(f"That is in the cell of row {row}, column {column}{where}.")
        raise

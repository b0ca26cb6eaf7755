"""The warning for saline ground that gets colder than the rule for brine holds."""

import warnings

import numpy as np
from mpi4py import MPI

from pf_fem.equations.model import Model
from pf_fem.physics.brine import EUTECTIC
from pf_fem.solver.past import Steps
from pf_fem.support.errors import InputWarning
from pf_fem.support.parallel import reduce


class Eutectic:
    """Warns once for each saline material."""

    def __init__(self, model: Model) -> None:
        materials = enumerate(model.case.materials.items())
        self._model = model
        self._watched = {number: name for number, (name, each) in materials if each.salinity}

    def watch(self, steps: Steps) -> None:
        """Look at the ends of some steps. All ranks."""
        if not self._watched:
            return
        model, coldest = self._model, steps.temperature.min(axis=0)
        material, comm = model.fields.cells.material, model.domain.comm
        least = np.array([coldest[material == number].min(initial=0) for number in self._watched])
        for number in np.compress(reduce(comm, least, MPI.MIN) < EUTECTIC, list(self._watched)):
            doubt = (
                f"materials.{self._watched.pop(number)} is saline and gets colder than "
                f"{EUTECTIC:g} °C, where real brine freezes whole. The model keeps it liquid, and "
                "so leaves out that latent heat."
            )
            model.warnings.append(doubt)
            if comm.rank == 0:
                warnings.warn(doubt, InputWarning, stacklevel=2)

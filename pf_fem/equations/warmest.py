"""The highest temperature that each cell has had, which draws the envelope of deepest thaw."""

from typing import Any

import numpy as np

from pf_fem.equations.fields import Fields
from pf_fem.equations.process import Process
from pf_fem.support.typing import Floats, Mask


class Warmest(Process):
    """Since t = 0, or since the cell was given its material; if `staged`, also in this stage."""

    def __init__(self, fields: Fields, staged: bool) -> None:
        self._now = fields.cells.temperature
        self._highest = np.zeros_like(self._now)
        self._arrays = {"warmest": self._highest}
        if staged:
            self._arrays["warmest_of_stage"] = np.zeros_like(self._now)
        self._known = False
        """A run that began under format 1 has not kept it."""

    def rewind(self) -> None:
        self._known = True
        for array in self._arrays.values():
            array[:] = self._now

    def rearrange(self, changed: Mask) -> None:
        self._highest[changed] = self._now[changed]
        self._arrays["warmest_of_stage"][:] = self._now

    def accept(self, step: float) -> None:
        for array in self._arrays.values():
            np.maximum(array, self._now, out=array)

    def state(self) -> dict[str, Floats]:
        return self._arrays

    def numbers(self) -> dict[str, Any]:
        return {"known": self._known}

    def restore(self, numbers: dict[str, Any]) -> None:
        self._known = numbers["known"]

    def outputs(self) -> dict[str, Floats]:
        return self.state() if self._known else {}

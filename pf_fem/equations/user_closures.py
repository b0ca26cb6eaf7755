"""What a run does for the closures that a script gives."""

import math

from pf_fem.equations.process import Process
from pf_fem.physics.cells import Cells, forget, keep
from pf_fem.support.typing import Floats, Mask


class UserClosures(Process):
    """Carries their memory from step to step, and through checkpoints."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def state(self) -> dict[str, Floats]:
        return {f"closure_memory_{i}": column for i, column in enumerate(self._cells.kept.T)}

    def start(self) -> None:
        forget(self._cells)

    def rearrange(self, changed: Mask) -> None:
        self._cells.kept[changed] = self._cells.liquid_fraction[changed, None]

    def accept(self, step: float) -> None:
        if self._cells.kept.size:
            keep(self._cells, step)

    def complaint(self, cell: int, step: float) -> str | None:
        cells = self._cells
        if math.isfinite(cells.temperature[cell]) and math.isnan(cells.liquid_fraction[cell]):
            return (
                "its custom closure is not monotone in u there, or leaves the range from 0 to 1, "
                f"after χ = {cells.previous_liquid_fraction[cell]:.4g}"
            )
        return None

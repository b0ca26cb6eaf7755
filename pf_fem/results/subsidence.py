"""What a run with excess ice records: the settlement of each line, and of the surface."""

import numpy as np

from pf_fem.equations.model import Model
from pf_fem.equations.settlement import Settlement
from pf_fem.results.sites import Sites
from pf_fem.results.tables import number_rows
from pf_fem.solver.control import SAME_TIME, is_due
from pf_fem.solver.past import Steps
from pf_fem.support.typing import Floats


class Subsidence:
    """Shows the process where the lines are, so it must be made before the `History`."""

    def __init__(self, model: Model, sites: Sites) -> None:
        self._case, self._lines = model.case, list(sites.lines)
        self._process = next(each for each in model.processes if isinstance(each, Settlement))
        self._process.watch({name: sites.points[part.start] for name, part in sites.lines.items()})
        plan = list(model.domain.axes[:-1])
        self._places = self._process.surface[:, : len(plan)]
        self.tables = {"settlement.csv": ["time", *plan, "settlement"]} if plan else {}
        """The header of the surface's table, where there is one."""

    def complete(self, steps: Steps, columns: list[str], rows: Floats) -> Floats:
        """Count excess ice in the history's `rows`, and give (steps, lines) of their settlement."""
        more = self._process.more_ice(steps.liquid_fraction, steps.traces)
        rows[:, columns.index("ice_volume")] += more
        return rows[:, [columns.index(f"settlement:{name}") for name in self._lines]]

    def profiles(self, begin: float, end: float) -> dict[str, bytes]:
        """New rows of the `tables`, if a snapshot follows the steps between these times."""
        last = end >= self._case.time.duration * (1 - SAME_TIME)
        if not (self.tables and (end == 0 or last or is_due(begin, end, self._case.output.every))):
            return {}
        profile = self._process.profile
        table = np.column_stack((np.full_like(profile, end), self._places, profile))
        return {"settlement.csv": number_rows(table)}

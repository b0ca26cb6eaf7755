"""What a benchmark returns."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Check(NamedTuple):
    """A measured `value`, usually an error, and the limits that it must keep."""

    quantity: str
    value: float
    most: float = math.inf
    least: float = -math.inf

    @property
    def passed(self) -> bool:
        """NaN fails."""
        return bool(self.least <= self.value <= self.most)

    @property
    def limit(self) -> str:
        """The limits in words."""
        if self.least == -math.inf:
            return f"≤ {self.most:g}"
        return f"≥ {self.least:g}" if self.most == math.inf else f"{self.least:g} to {self.most:g}"


def order(sizes: ArrayLike, errors: ArrayLike) -> float:
    """The fitted order of convergence."""
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])

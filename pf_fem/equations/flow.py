"""Heat carried by water and air."""

from pf_fem.case.case import Case
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process


class Flow(Process):
    """Heat carried by water and air."""

    def __init__(self, case: Case, fields: Fields, drivers: Drivers) -> None:
        raise NotImplementedError

"""Excess ice that melts and drains."""

from pf_fem.case.case import Case
from pf_fem.equations.fields import Fields
from pf_fem.equations.forcing import Drivers
from pf_fem.equations.process import Process


class Settlement(Process):
    """Excess ice that melts and drains."""

    def __init__(self, case: Case, fields: Fields, drivers: Drivers) -> None:
        raise NotImplementedError

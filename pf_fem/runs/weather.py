"""Weather that is given as a number or an expression, judged as a series is when it is read."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from pf_fem.case import weather
from pf_fem.equations.model import Model
from pf_fem.runs.soundness import affordable, scattered, trace
from pf_fem.support.errors import InputError
from pf_fem.support.parallel import reduce


def about_weather(model: Model) -> Iterator[str]:
    """A sentence for each unlikely value, at the place where it is greatest. All ranks."""
    comm, duration = model.domain.comm, model.case.time.duration
    for forcing in model.drivers.forcings:
        quantity = forcing.quantity
        if quantity.kind not in weather.KINDS or forcing.samples or forcing.is_function:
            continue
        count = affordable(comm, forcing, least=200, most=4000) if forcing.varies else 1
        values = trace(forcing, duration * scattered(count))
        found = [(-values).max(0), values.max(0), values.mean(0)]
        low, high, mean = reduce(comm, np.max(found, axis=1, initial=-np.inf), MPI.MAX)
        if -low < quantity.least or high > quantity.most:
            continue  # The step that meets it says when and where.
        try:
            climate = weather.Climate(high, mean, duration)
            doubt = weather.judge(quantity.kind, climate, in_series=False, has_unit=False)
        except InputError as error:
            raise error.within(key=forcing.key) from None
        if doubt:
            yield f"{forcing.key} {doubt}"

"""Short fingerprints of what a run read, to tell later whether it has changed."""

import hashlib

import numpy as np

from pf_fem.case.loading import telling_times
from pf_fem.case.samples import Samples


def digest(content: int | bytes) -> str:
    """Sixteen hexadecimal digits after a number sign."""
    data = content if isinstance(content, bytes) else str(content).encode()
    return f"#{hashlib.sha256(data).hexdigest()[:16]}"


def series_digest(samples: Samples, time: float) -> str:
    """Of the values up to `time` (s): a series may grow, but its past must stand."""
    times = telling_times(samples, time)
    return digest(times.tobytes() + samples.at(times).astype(np.float32).tobytes())

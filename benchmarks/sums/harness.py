"""The same inputs, clock and error for every way of summing."""

import json
import math
import sys
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

SITES, VALUES, REPEATS = 51, 400, 3

Array = NDArray[np.float64]
Sum = Callable[[Array], tuple[Array, int]]
"""From one row a site to the sum of those that stay, and the bytes that the sites sent."""


def setting() -> tuple[int, int, int]:
    """From the command line: each site's neighbours, the threshold, and how many sites are lost.

    Those are the first ones, which vanish once they have dealt their shares.
    """
    neighbours, threshold, lost = map(int, sys.argv[1:])
    return neighbours, threshold, lost


def report(add_up: Sum, lost: int = 0) -> None:
    """Print the times and the errors as JSON. The first run, untimed, warms caches."""
    rng = np.random.default_rng(0)
    plain = rng.standard_normal((SITES, VALUES))
    mixed = rng.uniform(1, 2, plain.shape) * np.logspace(-6, 6, VALUES)
    relative = np.abs(add_up(mixed)[0] / _exact(mixed[lost:]) - 1).max()
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        total, sent = add_up(plain)
        times.append(time.perf_counter() - start)
    figures = {
        "seconds": times,
        "bytes": sent / SITES,
        "error": np.abs(total - _exact(plain[lost:])).max(),
        "mixed_error": relative,
    }
    print(json.dumps(figures))


def _exact(rows: Array) -> Array:
    return np.array([math.fsum(column) for column in rows.T])

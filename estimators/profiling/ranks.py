"""Ranks and funnel limits from independent estimates, one a hospital."""

import numpy as np
from numpy.typing import NDArray

from estimators.inputs import Matrix, Vector
from estimators.network.shrinkage import NORMAL_QUANTILE

Ranks = NDArray[np.int_]

FUNNEL_LIMITS = {"95": NORMAL_QUANTILE, "99.8": 3.090232306167813}
"""Each pair of limits, in standard errors from the centre."""

_DRAWS = 2000
_SIMULATED_HOSPITALS = 60
_CELLS = 2**15
"""Worked on at once, so that they stay in the cache. All pairs of 10,000 would take 800 MB."""


def ranks_of(estimates: Vector) -> Ranks:
    """1 for the lowest estimate. Equal estimates share the lowest of their ranks."""
    return 1 + np.searchsorted(np.sort(estimates), estimates)


def patient_sd(errors: Vector, patients: Vector) -> float:
    """The σ for which σ/√n is the usual standard error of a hospital with n patients.

    It is the median over patients, since the smallest hospitals' errors are wide by design.
    """
    sds = errors * np.sqrt(patients)
    return float(np.quantile(sds, 0.5, weights=patients, method="inverted_cdf"))


def cautious_errors(errors: Vector, patients: Vector) -> Vector:
    """Standard errors raised to at least the usual one for each hospital's size.

    A hospital that happens to see few events gets both a low estimate and a small standard error,
    and would otherwise be singled out by luck.
    """
    return np.maximum(errors, patient_sd(errors, patients) / np.sqrt(patients))


def rank_ranges(estimates: Vector, errors: Vector, seed: int) -> tuple[Ranks, Ranks]:
    """For each hospital, a range that holds its true rank with at least 95% confidence.

    Hospital i is placed above or below j only if |mᵢ − mⱼ| / √(sᵢ² + sⱼ²) exceeds the simulated
    95th percentile of the largest such gap that chance gives i against all the others. Redrawing
    the estimates and re-ranking them gives narrower ranges, which miss when hospitals are alike.
    """
    noise = np.random.default_rng(seed).standard_normal((_DRAWS, len(errors)))
    noise *= errors
    # The percentile changes slowly with a hospital's standard error, so a sample of them serves.
    places = np.linspace(0, len(errors) - 1, min(len(errors), _SIMULATED_HOSPITALS))
    sample = np.argsort(errors)[places.round().astype(int)]
    sampled, largest = _spreads(errors, sample), np.empty((len(sample), _DRAWS))
    for draws in _blocks(_DRAWS, len(errors)):
        for place, i in enumerate(sample):
            gaps = np.abs(noise[draws] - noise[draws, i, None])
            gaps /= sampled[place]
            largest[place, draws] = gaps.max(axis=1)
    critical = np.interp(errors, errors[sample], np.quantile(largest, 0.95, axis=1))
    low, high = np.empty((2, len(errors)), int)
    for rows in _blocks(len(errors), len(errors)):
        gaps = estimates[rows, None] - estimates
        margins = critical[rows, None] * _spreads(errors, rows)
        low[rows] = 1 + (gaps > margins).sum(axis=1)
        high[rows] = len(errors) - (gaps < -margins).sum(axis=1)
    return low, high


def _spreads(errors: Vector, rows: slice | Ranks) -> Matrix:
    """The standard errors of these hospitals' gaps from every hospital."""
    return np.sqrt(errors[rows, None] ** 2 + errors**2).clip(min=np.finfo(float).tiny)


def _blocks(rows: int, width: int) -> list[slice]:
    step = max(_CELLS // width, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]

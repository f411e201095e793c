"""Round 1 at a site: a blurred size, mean and variance, before any scale is public.

Nothing bounds a numeric column yet, so its few most extreme values are pulled in. The noise is then
at least the local sensitivity: the most that one patient, changed to anything, could move the
number. That bound holds at the table after the change too, so the move is within one SD of both.

The noise is also at least a whole sampling SD. Round 2 has near copies of an outcome's mean, of
every variance and so of every share, and the difference would belong to a site that dropped out.
"""

from bisect import bisect
from dataclasses import dataclass

import numpy as np

from estimators.inputs import Bounds, Model, Patients, Vector
from estimators.reference import continuous_outcomes, floored_spread, numeric_features
from estimators.releases.interface import Noise, Numbers
from estimators.releases.noisy.blur import added, blurred_sizes, joined, weighted
from estimators.releases.noisy.fields import names
from estimators.site.sizes import bounded_weight

PULLED_IN = 3
"""Values at each end of a column. Up to two wild ones then change neither a sum nor its noise.
Doubled, it would understate a skewed column's spread further, and more would be top-coded."""

_VARYING = 2, 3, 4, 5
"""Patients. Each line is as likely, so one patient changes the chance of counting by a quarter."""
_QUARTILES = -0.6745, 0.0, 0.6745


@dataclass(frozen=True)
class Moments:
    """One column's mean and variance, and the SD of the noise that each gets."""

    mean: float
    variance: float
    mean_sd: float
    variance_sd: float
    ordered: Vector
    """The values, pulled in or clipped."""


def noisy_means(
    patients: Patients, model: Model, bounds: Bounds, limit: float, noise: Noise
) -> Numbers:
    """The weight; the weight times each mean and each mean square; and which features vary."""
    features = [
        _moments(x, (0, 1) if feature.indicator else bounds.get(feature.name))
        for feature, x in zip(model.features, patients.covariates.T, strict=True)
    ]
    outcomes = [
        _moments(patients.outcomes[:, j], bounds.get(model.outcomes[j].name))
        for j in continuous_outcomes(model)
    ]
    numeric = numeric_features(model)
    lengths = np.cumsum([1, len(features), len(numeric), len(outcomes), len(outcomes)])
    size, x, xx, y, yy, lines = np.split(noise("means", names(model, "means", "network")), lengths)
    sums = [
        _means(features, x),
        _squares([features[j] for j in numeric], x[numeric], xx),
        _means(outcomes, y),
        _squares(outcomes, y, yy),
    ]
    weight = bounded_weight(len(patients), len(patients), limit)
    return joined(
        [
            blurred_sizes(np.array([weight]), size),
            weighted(joined(sums), weight, size[0]),
            Numbers.exact(np.array(list(map(_varies, features, lines)), float)),
        ]
    )


def pulled_in(patients: int) -> int:
    """How many values at each end of a column count as extreme: fewer at a very small site."""
    return min(PULLED_IN, max(patients // 5, 1), (patients - 1) // 2)


def _moments(column: Vector, bounds: tuple[float, float] | None) -> Moments:
    n, ordered = len(column), np.sort(column).astype(float)
    if bounds is None:
        pulled = pulled_in(n)
        # Changing one patient moves each cut by at most one rank.
        low, high = (
            ordered.take(cut + np.arange(-1, 2), mode="clip") for cut in (pulled, n - 1 - pulled)
        )
        x = ordered.clip(low[1], high[1])
    else:
        pulled, low, high = 0, np.full(3, float(bounds[0])), np.full(3, float(bounds[1]))
        x = ordered.clip(*bounds)
    mean = x.mean()
    squares = (x - mean) ** 2

    # The mean moves most when the value at one end goes to the other. The variance gains or loses
    # one square, and the squares of the values at the cuts change.
    rise = high[2] - x[0] + pulled * (low[2] - low[1] + high[2] - high[1])
    fall = x[-1] - low[0] + pulled * (low[1] - low[0] + high[1] - high[0])
    step = max(rise, fall)
    swing = max(high[2] - mean, mean - low[0]) ** 2 + step**2 / n
    swing += pulled * (_swing(low - mean) + _swing(high - mean))
    if high[2] == low[0]:
        # A constant has no scale. One patient's worth is then an indicator's, unless it is tiny.
        step = min(abs(high[2]), 1.0) or 1.0
        swing = step**2
    least = float(floored_spread(np.array([mean]), np.zeros(1))[0])
    return Moments(
        mean=mean,
        variance=squares.mean(),
        mean_sd=max(np.sqrt(squares.mean() / n), step / n, least / n),
        variance_sd=max(squares.std() / np.sqrt(n), swing / n, least**2 / n),
        ordered=ordered if bounds is None else x,
    )


def _varies(column: Moments, draw: float) -> bool:
    """Whether enough patients lie at each end of the column, by a line that only the site knows.

    The count of such sites is exact, so a fixed line would show the one patient who crossed it.
    """
    x = column.ordered
    line = _VARYING[bisect(_QUARTILES, draw)]
    return len(x) > line and bool(x[line - 1] < x[-line])


def _swing(cuts: Vector) -> float:
    """The most that the middle value's square can change, as it moves between the other two."""
    reachable = np.append(cuts, np.clip(0, cuts[0], cuts[2]))
    return float(np.abs(reachable**2 - cuts[1] ** 2).max())


def _means(columns: list[Moments], draws: Vector) -> Numbers:
    mean, sd = np.array([(c.mean, c.mean_sd) for c in columns]).reshape(-1, 2).T
    return added(mean, sd, draws)


def _squares(columns: list[Moments], mean_draws: Vector, draws: Vector) -> Numbers:
    """The blurred mean squared, plus the blurred variance.

    Noise of its own on Σx² would destroy the variance of a column far from zero, such as a year.
    """
    mean = _means(columns, mean_draws)
    variance, sd = np.array([(c.variance, c.variance_sd) for c in columns]).reshape(-1, 2).T
    m, s = mean.noiseless, mean.noise_sd
    total = np.sqrt(4 * m**2 * s**2 + 2 * s**4 + sd**2)
    return Numbers(mean.values**2 - s**2 + variance + sd * draws, m**2 + variance, total, total)

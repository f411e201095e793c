"""Round 1 at the analyst: the reference, rounded so that it shows no count and no exact share.

Every rounded quantity carries continuous noise, so it has no reason to lie on a boundary, where
the last bits of an encrypted sum would decide it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from estimators.inputs import Bounds, Model, Vector
from estimators.reference import (
    Reference,
    continuous_outcomes,
    floored_spread,
    moments,
    numeric_features,
)
from estimators.site.summary import PoolSum

CLIP = 4.0
"""In network SDs: where a covariate is clipped. Of a normal one, 1 value in 16,000 lies beyond."""

TOP_CODE = 3.5
"""The same for an outcome: 1 normal value in 2,000. The noise that hides one patient grows in step
with it, and what a hospital must estimate alone shrinks."""

FEWEST_PATIENTS = 10
"""A level with fewer stays out of round 2, where its row of S_X would describe them alone."""

CENTRE_STEPS = 16
"""A centre is rounded to this part of an SD, which costs a site's tilt 0.03% of its size."""


def population(means: Sequence[PoolSum], model: Model) -> Vector:
    """The `basis_means` of the patients behind some first-round sums."""
    return np.concatenate([_moments(means, model)[0], variances(means, model)[model.squared]])


def variances(means: Sequence[PoolSum], model: Model) -> Vector:
    """The variance of each feature among those patients, to about three digits.

    For a column such as a year, the last bits of the sums decide the digits from the ninth on.
    """
    mean, variance, _, _ = _moments(means, model)
    return _ratio(floored_spread(mean, variance) ** 2, 1024)


def publish(
    means: Sequence[PoolSum], model: Model, bounds: Bounds, min_pool: int, centre: Vector | None
) -> Reference:
    """The reference. `centre` replaces the network's `basis_means`."""
    mean, variance, outcome_mean, outcome_variance = _moments(means, model)
    count, squared = len(model.features), model.squared
    indicator = np.array([feature.indicator for feature in model.features], bool)
    if centre is None:
        centre = population(means, model)

    def rounded(values: Vector) -> Vector:
        return np.where(indicator, _share(values), _multiple(values, step))

    spread = floored_spread(mean, variance)
    step = 2.0 ** np.round(np.log2(spread)) / CENTRE_STEPS
    middle = rounded(mean)
    scale = np.where(indicator, np.sqrt(_share(mean) * (1 - _share(mean))), _ratio(spread, 4))
    low = np.where(indicator, 0, middle - CLIP * scale)
    high = np.where(indicator, 1, middle + CLIP * scale)
    for j in numeric_features(model):
        low[j], high[j] = bounds.get(model.features[j].name, (low[j], high[j]))

    features = rounded(centre[:count])
    squares = _ratio(np.maximum(centre[count:], step[squared] ** 2), CENTRE_STEPS)
    square_scale = np.sqrt(2) * scale[squared] ** 2
    # Each square is about its feature's centre, which need not be the network's middle.
    square_high = (np.abs(middle - features) + np.sqrt(1 + CLIP * np.sqrt(2)) * scale)[squared] ** 2

    outcomes = _outcomes(outcome_mean, outcome_variance, model, bounds)
    kept = np.all([_kept(one, model, indicator, min_pool) for one in means], axis=0)
    return Reference(
        centre=np.concatenate([features, squares, outcomes[0]]),
        scale=np.concatenate([scale, square_scale, outcomes[1]]),
        low=np.concatenate([low, np.zeros(len(squared)), outcomes[2]]),
        high=np.concatenate([high, square_high, outcomes[3]]),
        kept=tuple(np.concatenate([kept, kept[squared]]).tolist()),
    )


def _moments(means: Sequence[PoolSum], model: Model) -> tuple[Vector, Vector, Vector, Vector]:
    """Noise can take a share out of range, or a variance below zero, whose size is then its own."""
    total = PoolSum.of(means).vector
    x, x_variance, y, y_variance = moments(total[: len(total) - len(model.features)], model)
    indicator = [feature.indicator for feature in model.features]
    return np.where(indicator, x.clip(0, 1), x), np.abs(x_variance), y, np.abs(y_variance)


def _outcomes(mean: Vector, variance: Vector, model: Model, bounds: Bounds) -> list[Vector]:
    """Centre, scale, low and high: so coarse that one patient seldom changes them."""
    rows = np.tile([0.0, 1.0, 0.0, 1.0], (len(model.outcomes), 1))
    spreads = floored_spread(mean, variance)
    for j, middle, spread in zip(continuous_outcomes(model), mean, spreads, strict=True):
        scale = 2.0 ** np.ceil(np.log2(spread))
        ends = _multiple(middle + TOP_CODE * spread * np.array([-1, 1]), scale / 2)
        rows[j] = _multiple(middle, scale), scale, *bounds.get(model.outcomes[j].name, ends)
    return list(rows.T)


def _kept(network: PoolSum, model: Model, indicator: NDArray[np.bool_], min_pool: int) -> Vector:
    """Whether each feature varies at enough of one network's sites, and in enough patients."""
    count, vector = len(model.features), network.vector
    ones = vector[1 : 1 + count]
    common = np.minimum(ones, vector[0] - ones) >= FEWEST_PATIENTS
    kept: Vector = (np.rint(vector[len(vector) - count :]) >= min_pool) & (common | ~indicator)
    return kept


def _share(shares: Vector) -> Vector:
    """Rounded in arcsin √p, where every step is the same part of an SD, and never 0 or 1."""
    last = round(np.pi * CENTRE_STEPS)
    steps = np.round(np.arcsin(np.sqrt(shares.clip(0, 1))) / (np.pi / 2) * last)
    rounded: Vector = np.sin(steps.clip(1, last - 1) / last * np.pi / 2) ** 2
    return rounded


def _multiple(values: Vector, step: Vector) -> Vector:
    """The nearest multiples. Adding zero drops the sign of −0, which would show one more bit."""
    return np.round(values / step) * step + 0.0


def _ratio(values: Vector, steps: int) -> Vector:
    """Positive values, rounded to this many steps in each doubling."""
    rounded: Vector = 2.0 ** (np.round(steps * np.log2(values)) / steps)
    return rounded

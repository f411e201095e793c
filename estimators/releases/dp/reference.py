"""Round 1: where the network's patients lie in each covariate's range, if that is afforded."""

from collections.abc import Mapping

import numpy as np

from estimators.inputs import Bounds, Model, Patients
from estimators.reference import Reference
from estimators.releases.dp.curves import Reading
from estimators.releases.dp.layout import CASE_MIX, SDS_IN_RANGE, Curve, Estimates, Layout

_WIDTH = CASE_MIX**2 / 2
"""The variance that a mean's curve is drawn with, as a share of the covariate's. The curve is then
`CASE_MIX` wide, so that hospitals' curves overlap, and it tells the SD too."""


def mean_estimates(patients: Patients, layout: Layout, ranges: Bounds) -> Estimates:
    """Each covariate's mean, and the variance to draw its curve with."""
    found = {}
    for curve in layout.curves:
        if curve.stage == "means" and curve.feature is not None:
            low, high = ranges[layout.model.features[curve.feature].name]
            x = ((patients.covariates[:, curve.feature] - low) / (high - low)).clip(0, 1)
            found[curve] = float(x.mean()), _WIDTH * float(x.var())
    return found


def guessed_means(layout: Layout) -> Estimates:
    """What the bounds alone suggest."""
    sds = [0.5 if feature.indicator else 1 / SDS_IN_RANGE for feature in layout.model.features]
    means = (curve for curve in layout.curves if curve.stage == "means")
    return {curve: (0.5, _WIDTH * sd**2) for curve, sd in zip(means, sds, strict=True)}


def publish(readings: Mapping[Curve, Reading], model: Model, ranges: Bounds) -> Reference:
    """An outcome is measured in parts of its range. Squares stay in the sites' own models."""
    names = [one.name for one in model.features] + [one.name for one in model.outcomes]
    (low, high), count = np.array([ranges[name] for name in names]).T, len(model.features)
    indicator = np.array([feature.indicator for feature in model.features], bool)
    middle, spread = np.full(count, 0.5), np.full(count, 1 / SDS_IN_RANGE)
    for curve, reading in readings.items():
        middle[curve.feature] = np.clip(reading.centre, curve.axis.step, 1 - curve.axis.step)
        spread[curve.feature] = min(np.sqrt(reading.sampling / _WIDTH), 0.5)
    # Rounded, so that no party's linear algebra shows in the last digits.
    middle, spread = middle.round(3), spread.round(3)
    scale = (high - low)[:count] * np.where(indicator, np.sqrt(middle * (1 - middle)), spread)
    squares, widest = scale[model.squared] ** 2, (high - low)[model.squared] ** 2
    return Reference(
        centre=np.concatenate([low[:count] + (high - low)[:count] * middle, squares, low[count:]]),
        scale=np.concatenate([scale, np.sqrt(2) * squares, (high - low)[count:]]),
        low=np.insert(low, count, 0 * squares),
        high=np.insert(high, count, widest),
        kept=(bool(readings),) * count + (False,) * len(squares),
    )

"""A target unlike the network: the sources' risks bent to it, and a warning if out of reach."""

from dataclasses import replace

import numpy as np

from estimators.inputs import Array, Feature, Matrix, Model, Vector
from estimators.network.diagnostics import UNLIKE
from estimators.network.transport import Transport, symmetric_root
from estimators.profiling.curve import Curves
from estimators.reference import Reference, numeric_features
from estimators.releases.noisy import units
from estimators.releases.noisy.pools import Pools
from estimators.releases.noisy.slopes import Slopes
from estimators.site.fits import invert

_EDGE = 2.5
_BEYOND = 0.2
"""A hospital is out of reach if this share of its patients lie `_EDGE` of its peers' SDs from their
mean. By Chebyshev's inequality, at most 16% of the peers' own patients do, whatever their law."""

_STEEPEST = 4.0
"""The most that a bend may stretch or shrink the pools' differences. A real one does so by about
the ratio of the risks. A line that noise has left near zero can give any factor, of either sign."""

_MADE_UP = 256
"""Pairs of made-up patients. Their mean and covariance are exact, so few are needed."""


def bent(
    pools: Pools, slopes: Slopes, point: Vector, z: Matrix, model: Model, reference: Reference
) -> tuple[Transport, Array]:
    """`units.moved`, but with risks on their logistic curve, for patients `z` of mean `point`.

    Also each patient's prediction, as [outcome, patient, arm].
    """
    sources, predicted = (
        units.moved(pools, slopes, point, reference),
        z @ slopes.values.swapaxes(1, 2),
    )
    risks = [index for index, outcome in enumerate(model.outcomes) if outcome.binary]
    if not risks or not pools.members:
        return sources, predicted
    whole, curves = pools.merged(), Curves(z, np.zeros(len(point)), model)
    means, own, shared = sources.means.copy(), sources.own.copy(), sources.shared.copy()
    everyone = np.full(len(z), 1 / len(z))
    for index in risks:
        for a, level in enumerate(whole.means[index, 0]):
            found = curves.predict(level, slopes.values[index, a], "logit")
            sd = float(np.sqrt(whole.variances[index, 0, a]))
            factor, variance = found.errors(everyone, sd, slopes.covariance[index, a])
            # Pools that differ by a factor on the odds differ more where the risk is higher.
            factor = float(np.clip(factor, 1 / _STEEPEST, _STEEPEST))
            gaps = factor * (pools.means[index, :, a] - level)
            means[0, index, :, a], predicted[index, :, a] = found.values.mean() + gaps, found.values
            own[index, :, a] *= factor
            own[index, :, :, a] *= factor
            shared[index, :, a, a] = np.sqrt(variance)
    return replace(sources, means=means, own=own, shared=shared), predicted


def bent_to_means(
    pools: Pools, slopes: Slopes, point: Vector, within: Matrix, model: Model, reference: Reference
) -> Transport:
    """The same for a target known only by its means, taken as normal with covariance `within`."""
    draws = np.random.default_rng(0).standard_normal((max(_MADE_UP, 2 * len(point)), len(point)))
    draws = np.concatenate([draws, -draws])
    draws = draws @ invert(symmetric_root(draws.T @ draws / len(draws)))
    # Noise on the covariance must not pass for a narrower or wider case mix.
    z = draws @ symmetric_root(within)
    z = np.where(reference.kept, point + z / np.maximum(z.std(axis=0), 1e-6), 0)
    if not model.squared:
        model = replace(model, features=tuple(Feature(each.name) for each in model.features))
    return bent(pools, slopes, point, z, model, reference)[0]


def outside_warnings(z: Matrix, share: float, model: Model, reference: Reference) -> list[str]:
    """A sentence if a hospital, which is this `share` of the network, lies outside the rest.

    The reference includes the hospital, and in a small network would move most of the way to it.
    """
    columns = [j for j in numeric_features(model) if reference.kept[j]]
    if not columns or share >= 1:
        return []
    x, centre, scale = z[:, columns], reference.centre[columns], reference.scale[columns]
    held = x.clip(
        (reference.low[columns] - centre) / scale, (reference.high[columns] - centre) / scale
    )
    mean = -share * held.mean(axis=0) / (1 - share)
    variance = (1 - share * (held**2).mean(axis=0)) / (1 - share) - mean**2
    # The scale is rounded, so what is left of it can come out far too small.
    sd = np.sqrt(np.maximum(variance, np.minimum(held.var(axis=0), 1) / 2))
    beyond = (np.abs(x - mean) > _EDGE * sd).mean(axis=0)
    return [
        f"In {model.features[j].name}, {part:.0%} of the patients here lie outside the range that "
        f"is usual at the other hospitals, so what is borrowed is an extrapolation. {UNLIKE}"
        for j, part in zip(columns, beyond, strict=True)
        if part > _BEYOND
    ]

"""Each unit's estimates for one population, in the form that every estimator takes.

A pool's estimate for a population whose mean of z is τ is θ + b′τ. All pools share the error in b.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.network import diagnostics
from estimators.network.transport import Transport
from estimators.reference import Reference
from estimators.releases.noisy.pools import Pools
from estimators.releases.noisy.slopes import Slopes
from estimators.results import Balance

_NOTICEABLE_GAP = 0.25
"""In network SDs: the usual line for a covariate imbalance that matters."""
_NOTICEABLE_SHARE = 0.05
"""A rare level has a tiny SD, and one patient would cross the line above."""

_OVERSTATED = 1.5
"""How far the pools' noise may raise a hospital's working variance. Its own is an uncertain
estimate, so some room is needed; at this limit an interval is a fifth longer."""


def moved(pools: Pools, slopes: Slopes, point: Vector, reference: Reference) -> Transport:
    """The pools' estimates for a population whose mean of z is exactly `point`."""
    count, error = len(pools.members), slopes.error(point)
    return Transport(
        means=(pools.means + (slopes.values @ point)[:, None])[None],
        own=pools.covariance,
        shared=np.repeat((np.sqrt(error)[..., None] * np.eye(2))[:, None], count, axis=1),
        patients=pools.patients,
        sizes=pools.sizes,
        imbalance=np.tile(np.where(reference.kept, 0, -point), (count, 1)),
    )


def sharing(units: Transport, loadings: Array) -> Transport:
    """The units with more errors that they have in common, as [outcome, arm, error] loadings."""
    more = np.repeat(loadings[:, None], len(units.patients), axis=1)
    return replace(units, shared=np.concatenate([more, units.shared], axis=3))


def alone(unit: Transport) -> Transport:
    """A single unit, whose shared errors are therefore its own."""
    own = unit.own + unit.shared @ unit.shared.swapaxes(2, 3)
    return replace(unit, own=own, shared=unit.shared[..., :0])


def stacked(anchor: Transport, sources: Transport) -> Transport:
    """The target above its sources, whose shared errors begin with the target's."""
    extra = sources.shared.shape[3] - anchor.shared.shape[3]
    above = np.concatenate([anchor.shared, np.zeros((*anchor.shared.shape[:3], extra))], axis=3)
    return Transport(
        means=np.concatenate([anchor.means, sources.means], axis=2),
        own=np.concatenate([anchor.own, sources.own], axis=1),
        shared=np.concatenate([above, sources.shared], axis=1),
        patients=np.concatenate([anchor.patients, sources.patients]),
        sizes=np.concatenate([anchor.sizes, sources.sizes]),
        imbalance=np.concatenate([anchor.imbalance, sources.imbalance]),
        sources_only=extra,
    )


def peers_guide(anchor: Transport, pools: Pools, model: Model, reference: Reference) -> Matrix:
    """[outcome, arm] How much of the pools' typical variance says what a hospital's own should be.

    Noise follows an outcome's range, so it dwarfs the sampling variance of an outcome that the
    covariates predict well. A binary outcome keeps the whole floor: a hospital with no events has
    no other guide.
    """
    binary = [[outcome.binary] for outcome in model.outcomes]
    if not pools.members:
        return np.ones((len(binary), 2))
    whole = pools.merged()
    noise = whole.noise(model, reference)[:, 0] * whole.sizes
    sampling = anchor.own[:, 0].diagonal(axis1=1, axis2=2) * anchor.sizes
    return np.where(binary, 1, np.minimum(1, _OVERSTATED * sampling / (sampling + noise)))


def source_balance(pools: Pools, gap: Vector) -> tuple[Balance, ...]:
    """The sources as they stand, `gap` from the target. No sum tells their arms apart."""
    if not pools.members:
        return ()
    means, (treated, control) = tuple(gap.tolist()), pools.patients.sum(axis=0).tolist()
    return (Balance("sources-unweighted", None, means, means, treated, control),)


def reach_warnings(
    sources: Transport, unadjusted: Vector, model: Model, reference: Reference
) -> list[str]:
    """Sentences on `moved` sources that extrapolate, or stay `unadjusted` SDs from the target."""
    if not len(sources.patients):
        return []
    # The error in the slopes costs the sources this much of their joint precision.
    precision = (1 / sources.own.diagonal(axis1=2, axis2=3)).sum(axis=1)
    left = 1 / (1 + (sources.shared[:, 0] ** 2).sum(axis=2) * precision)
    reached = replace(
        sources, sizes=sources.sizes * left.mean(axis=0), imbalance=0 * sources.imbalance
    )
    warnings = diagnostics.source_warnings(reached, slice(None))
    if columns := list(compress(model.basis, noticeable(unadjusted, model, reference))):
        warnings.append(
            f"The patients here differ from the network in {', '.join(columns)}, where too few "
            f"others are like them to adjust for it. {diagnostics.UNLIKE}"
        )
    return warnings


def noticeable(gaps: Vector, model: Model, reference: Reference) -> Vector:
    """The gaps, in network SDs, with zeros for those that chance or rounding could leave."""
    lines = np.full(len(gaps), _NOTICEABLE_GAP)
    for j, feature in enumerate(model.features):
        if feature.indicator:
            lines[j] = max(lines[j], _NOTICEABLE_SHARE / reference.scale[j])
    # A square stays out with its feature, which speaks for both.
    lines[len(model.features) :][[not reference.kept[j] for j in model.squared]] = np.inf
    return np.where(np.abs(gaps) > lines, gaps, 0)

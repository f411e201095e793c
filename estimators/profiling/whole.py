"""`network`: the result for all the network's patients, and how far its hospitals differ.

It depends on the pools' sums alone, so every party that holds them gets the same figures.
"""

import numpy as np

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.network.evidence import CONTRASTS
from estimators.network.shrinkage import NORMAL_QUANTILE
from estimators.profiling.sources import Sources
from estimators.reference import Reference
from estimators.results import NetworkEstimate


def network_rows(
    sources: Sources, model: Model, reference: Reference, common: Array | None = None
) -> tuple[NetworkEstimate, ...]:
    """Every outcome's estimands, from all the units' estimates for the network's patients.

    `common` is the [outcome, arm, arm] covariance of one more error, which every unit has.
    """
    if not len(sources.weights):
        return ()
    if common is None:
        common = np.zeros((len(model.outcomes), 2, 2))
    return tuple(
        _row(sources, common[index], index, estimand, model, reference)
        for index, outcome in enumerate(model.outcomes)
        for estimand in CONTRASTS
        if outcome.binary or estimand != "risk-ratio"
    )


def _row(
    sources: Sources, common: Matrix, index: int, estimand: str, model: Model, reference: Reference
) -> NetworkEstimate:
    outcome, contrast, place = (
        model.outcomes[index],
        CONTRASTS[estimand],
        index - len(model.outcomes),
    )
    means, unseen = sources.mean[index], outcome.binary * sources.unseen
    if outcome.binary:
        means = means.clip(0, 1)
    if estimand == "risk-ratio":
        # Half a standard error from zero, a risk has a usable logarithm.
        means = np.maximum(means, np.sqrt(sources.sampling[index].diagonal() + unseen) / 2)
        value, gradient = np.log(means) @ contrast, contrast / means
    else:
        value, gradient = means @ contrast, contrast
    variance = sources.variance(index, gradient) + gradient @ (common + np.diag(unseen)) @ gradient
    scale, origin = reference.scale[place], reference.centre[place] * contrast.sum()
    se = scale * np.sqrt(max(variance, 0))
    values: Vector = origin + scale * value + NORMAL_QUANTILE * se * np.arange(-1, 2)
    if estimand == "risk-ratio":
        values = np.exp(values.clip(-30, 30))
    elif outcome.binary:
        values = values.clip(-1 if estimand == "effect" else 0, 1)
    low, estimate, high = values.tolist()
    spread, least = sources.spread(index, gradient), sources.least_spread(index, gradient)
    bounds = None
    if len(reference.high) and not outcome.binary:
        bounds = float(reference.low[place]), float(reference.high[place])
    return NetworkEstimate(
        outcome=outcome.name,
        estimand=estimand,
        estimate=estimate,
        ci_low=low,
        ci_high=high,
        spread=None if spread is None else float(scale * spread),
        hospitals=int(sources.hospitals.sum()),
        top_coded=bounds,
        spread_low=None if least is None else float(scale * least),
    )

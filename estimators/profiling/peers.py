"""`peers`: a hospital's outcomes against what the others would expect for the same patients.

Each patient is predicted under the treatment that they got, so no propensity enters, and nothing is
shrunk. The interval joins the hospital's own limits with the error of the prediction, each side by
itself (Zou and Donner's method of variance estimates recovery).
"""

import numpy as np

from estimators.inputs import Matrix, Model, Patients, Vector
from estimators.network.shrinkage import NORMAL_QUANTILE
from estimators.profiling.curve import Curves, Lines, Link
from estimators.profiling.sources import Sources
from estimators.reference import Reference
from estimators.results import Standing

_TAILS = np.array([0.025, 0.975])

_MATTERS = 0.5
"""In standard errors. A shift of this much takes a 95% interval's coverage down to 92%."""

_MATERIAL = 0.05
"""Of the mean. A large hospital can measure a shift too small to act on."""


def peers_rows(
    patients: Patients, sources: Sources, lines: Lines, model: Model, reference: Reference
) -> tuple[Standing, ...]:
    """One row an outcome. `sources` leave this hospital out, and estimate at `lines.origin`."""
    if not len(sources.weights):
        return ()
    curves = Curves(seen_basis(patients.covariates, model, reference), lines.origin, model)
    arms = np.array([patients.treatment, 1 - patients.treatment])
    return tuple(
        _standing(y, arms, curves, sources, lines, index, model, reference)
        for index, y in enumerate(patients.outcomes.T)
    )


def seen_basis(covariates: Matrix, model: Model, reference: Reference) -> Matrix:
    """z as the peers' slopes saw theirs: clipped, and zero in the columns that stayed out."""
    z = reference.basis(covariates, model)
    if not len(reference.high):
        return z
    centre, scale = reference.centre, reference.scale
    low, high = (
        ((ends - centre) / scale)[: z.shape[1]] for ends in (reference.low, reference.high)
    )
    return np.where(reference.kept, z.clip(low, high), 0)


def top_coding_warnings(
    rows: tuple[Standing, ...], model: Model, reference: Reference
) -> list[str]:
    """A sentence for each outcome of which the sums left out enough to matter at this hospital."""
    warnings, first = [], len(model.basis)
    for place, row in enumerate(rows, first):
        se = (row.ci_high - row.ci_low) / (2 * NORMAL_QUANTILE)
        if abs(row.excess) > max(_MATTERS * se, _MATERIAL * abs(row.observed)):
            end = "up to" if row.excess > 0 else "down to"
            cap = (reference.high if row.excess > 0 else reference.low)[place]
            warnings.append(
                f"The network's result and the comparison with peers count {row.outcome} only "
                f"{end} {cap:g}. That top-coding moves this hospital's mean from "
                f"{row.observed:.3g} to {row.observed - row.excess:.3g}, so neither says anything "
                "of its most extreme patients. If they matter, ask for wider --bounds."
            )
    return warnings


def _standing(
    raw: Vector,
    arms: Matrix,
    curves: Curves,
    sources: Sources,
    lines: Lines,
    index: int,
    model: Model,
    reference: Reference,
) -> Standing:
    outcome, place = model.outcomes[index], index - len(model.outcomes)
    centre, scale = reference.centre[place], reference.scale[place]
    bounded = len(reference.high) > 0
    capped = raw.clip(reference.low[place], reference.high[place]) if bounded else raw
    # In the reference's scale, but from the outcome's own zero, which the log link needs.
    y, levels = capped / scale, sources.mean[index] + centre / scale
    link: Link = "logit" if outcome.binary else "log" if raw.min() >= 0 else "identity"

    predicted, bend = np.zeros((2, len(y)))
    factors, variance = np.zeros(2), 0.0
    for a, members in enumerate(arms):
        found = curves.predict(levels[a], lines.slopes[index, a], link)
        predicted += members * found.values
        bend += members * found.bend
        sd = float(np.sqrt(max(sources.sampling[index, a, a], 0)))
        factors[a], more = found.errors(members / len(y), sd, lines.covariance[index, a])
        variance += more
    variance += sources.variance(index, factors)
    if outcome.binary:
        expected = float(predicted.mean().clip(0, 1))
        reach = _event_limits(y, predicted)
        variance += float(factors**2 @ sources.unseen)
    else:
        # The sums cannot tell a straight line from a multiplicative one. Halfway, either is one
        # standard deviation of this error off.
        predicted -= bend / 2
        expected, variance = predicted.mean(), variance + (bend.mean() / 2) ** 2
        ends = np.array([reference.low[place], reference.high[place]]) / scale if bounded else None
        reach = _mean_limits(y, predicted, ends)
    below, above = np.sqrt(reach**2 + NORMAL_QUANTILE**2 * max(variance, 0))
    gap, excess = y.mean() - expected, float((raw - capped).mean())
    low, high = float(scale * (gap - below)), float(scale * (gap + above))
    return Standing(
        outcome=outcome.name,
        observed=float(raw.mean()),
        expected=float(scale * expected + excess),
        ci_low=low,
        ci_high=high,
        flag="higher" if low > 0 else "lower" if high < 0 else None,
        excess=excess,
    )


def _event_limits(y: Vector, risks: Vector) -> Vector:
    """How far Clopper and Pearson's limits lie below and above the share of events.

    Patients of unequal risks vary less than binomial ones, and count as that many more.
    """
    from scipy.special import betaincinv  # Slow to import, and most commands never get here.

    risks = risks.clip(0, 1)
    mean, share = risks.mean(), y.mean()
    explained = risks.var() / (mean * (1 - mean)) if 0 < mean < 1 else 0.0
    size = len(y) / (1 - min(explained, 0.5))
    events, others = size * share, size * (1 - share)
    low = betaincinv(events, others + 1, _TAILS[0]) if events else 0.0
    high = betaincinv(events + 1, others, _TAILS[1]) if others else 1.0
    return np.array([share - low, high - share])


def _mean_limits(y: Vector, predicted: Vector, ends: Vector | None) -> Vector:
    """The same for a mean residual: the Bayesian bootstrap, with one more patient at the extreme.

    For events that is Clopper and Pearson's interval. The extra patient has the hospital's own most
    extreme residual. Where most patients have one value, the rest may be too few to show how far
    the outcome goes, and that patient is put at its `ends`.
    """
    residuals = y - predicted
    extremes = np.array([residuals.min(), residuals.max()])
    if 2 * np.count_nonzero(y == np.median(y)) > len(y):
        ends = np.median(y) + np.array([-3.5, 3.5]) if ends is None else ends
        extremes[1] = max(extremes[1], ends[1] - predicted.mean())
        if y.min() != 0:
            extremes[0] = min(extremes[0], ends[0] - predicted.mean())
    reach, n = np.zeros(2), len(y) + 1
    for side, quantile in enumerate((-NORMAL_QUANTILE, NORMAL_QUANTILE)):
        values = np.append(residuals, extremes[side])
        centred = values - values.mean()
        variance = max((centred**2).mean(), 1e-100)
        # Cornish and Fisher's quantile, from the moments of a mean under Dirichlet weights.
        skew = 2 * (centred**3).mean() / variance * (quantile**2 - 1) / (6 * (n + 2))
        limit = values.mean() + quantile * np.sqrt(variance / (n - 2)) + skew
        reach[side] = abs(limit - residuals.mean())
    return reach

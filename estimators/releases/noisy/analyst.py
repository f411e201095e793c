"""The targets that the analyst estimates for: a group of hospitals, and a published profile.

The analyst has nobody's untouched outcomes, so these estimates are of the top-coded ones.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from estimators.inputs import Matrix, Model, Vector
from estimators.network.analysis import Network, anchored_results, profile_results, require_units
from estimators.network.transport import symmetric_root
from estimators.reference import Reference, continuous_outcomes
from estimators.releases.interface import Totals
from estimators.releases.noisy import units
from estimators.releases.noisy.atypical import bent_to_means
from estimators.releases.noisy.blur import WEIGHT_BLUR
from estimators.releases.noisy.bundles import bundled
from estimators.releases.noisy.local import basis_limits
from estimators.releases.noisy.pools import Pools, read_pools
from estimators.releases.noisy.publish import population, variances
from estimators.releases.noisy.slopes import Slopes, fit_slopes, read_network
from estimators.results import Analysis
from estimators.site.summary import PoolSum


def read_totals(totals: Totals, model: Model, reference: Reference) -> tuple[Pools, Slopes]:
    """The pools, and the slopes of all the sites in `totals`."""
    pools = read_pools(bundled(totals.pools), model, reference)
    if not totals.network:
        return pools, Slopes.none(model)
    return pools, fit_slopes(PoolSum.of(totals.network), pools, model, reference)


def analyse_profile(means: Vector, totals: Totals, model: Model, reference: Reference) -> Analysis:
    """Results for a population known only by its `basis_means`."""
    pools, slopes = read_totals(totals, model, reference)
    require_units(pools.members)
    target = reference.locate(means, model)
    return profile_results(_sources(totals, pools, slopes, target, model, reference))


def analyse_group(
    group: Collection[str], totals: Totals, model: Model, reference: Reference
) -> Analysis:
    """Results for a group's patients. The group and the rest each have slopes of their own."""
    inside, outside = (_side(totals, group, wanted) for wanted in (True, False))
    own, own_slopes = read_totals(inside, model, reference)
    require_units(own.members)
    own = own.merged()
    pools, slopes = read_totals(outside, model, reference)
    target = reference.locate(population(inside.means, model), model)
    sources = _sources(outside, pools, slopes, target, model, reference)

    size = PoolSum.of(inside.means).vector[0]
    at_reference, anchor = (
        units.alone(units.moved(own, own_slopes, point, reference))
        for point in (np.zeros(len(target)), target)
    )
    root = symmetric_root(_case_mix_error(inside, own, model, reference))
    anchor = replace(
        units.sharing(anchor, own_slopes.values @ root),
        patients=np.maximum(own.patients * size / own.weights, 1),
        imbalance=np.zeros_like(anchor.imbalance),
    )
    network = replace(
        sources,
        model=replace(model, sample_splits=0),  # Nobody holds the group's patients to split.
        hospitals=np.append(own.hospitals, pools.hospitals),
        at_target=units.stacked(anchor, units.sharing(sources.at_target, slopes.values @ root)),
        at_reference=units.stacked(at_reference, sources.at_reference),
        untransported=units.stacked(units.alone(anchor), sources.untransported),
    )
    return anchored_results(network)


def _sources(
    totals: Totals, pools: Pools, slopes: Slopes, target: Vector, model: Model, reference: Reference
) -> Network:
    """The source pools alone."""
    theirs = reference.locate(population(totals.means, model), model) if totals.means else target
    unadjusted = np.where(reference.kept, 0, theirs - target)
    at_target = units.moved(pools, slopes, target, reference)
    warnings = units.reach_warnings(at_target, unadjusted, model, reference)
    if pools.members and totals.network and any(reference.kept):
        within = read_network(PoolSum.of(totals.network), model)[0] / pools.weights.sum()
        at_target = bent_to_means(pools, slopes, target, within, model, reference)
    at_target.imbalance[:] = unadjusted
    for j in continuous_outcomes(model):
        low, high = (ends[len(model.basis) + j] for ends in (reference.low, reference.high))
        warnings.append(
            f"These estimates are of {model.outcomes[j].name} top-coded to between {low:g} and "
            f"{high:g}. Give --bounds to choose the range."
        )
    return Network(
        model=model,
        reference=reference,
        sources=pools.members,
        hospitals=pools.hospitals,
        target=target,
        at_target=at_target,
        at_reference=units.moved(pools, slopes, np.zeros(len(target)), reference),
        untransported=units.moved(pools, slopes, theirs, reference),
        unweighted=units.source_balance(pools, theirs - target),
        warnings=tuple(warnings),
    )


def _case_mix_error(group: Totals, own: Pools, model: Model, reference: Reference) -> Matrix:
    """The covariance of the group's mean of z: sampling, each site's noise, and blurred weights."""
    means, network = PoolSum.of(group.means), PoolSum.of(group.network)
    size, sites = means.vector[0], len(means.members)
    within = read_network(network, model)[0] / own.weights * own.hospitals / len(network.members)
    spread = np.ones(len(model.basis))
    spread[: len(model.features)] = variances([means], model)
    spread[: len(model.features)] /= reference.scale[: len(model.features)] ** 2
    limits = basis_limits(model, reference)
    noise = np.maximum(spread / size, sites * ((limits.high - limits.low) / size) ** 2)
    between = np.maximum(spread - within.diagonal(), 0)
    covariance: Matrix = within / size + np.diag(noise + WEIGHT_BLUR**2 * between / sites)
    return covariance * np.outer(reference.kept, reference.kept)


def _side(totals: Totals, group: Collection[str], inside: bool) -> Totals:
    def ours(sums: Sequence[PoolSum]) -> list[PoolSum]:
        return [one for one in sums if one.members and (one.members[0] in group) == inside]

    return Totals(ours(totals.means), ours(totals.network), ours(totals.pools))

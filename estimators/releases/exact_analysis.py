"""The exact release's units for one target: a hospital, a group, or a published profile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.inputs import Model, Vector
from estimators.network import diagnostics
from estimators.network.analysis import (
    Network,
    anchored_results,
    effect_rows,
    hospital_results,
    profile_results,
    require_units,
)
from estimators.network.transport import (
    Calibration,
    calibrate,
    to_first_unit,
    to_population,
    untransported,
)
from estimators.reference import Reference
from estimators.results import Analysis, Estimate
from estimators.site.layout import unpack
from estimators.site.summary import PoolSum, SiteSummary


def analyse_hospital(
    own: SiteSummary,
    sources: Sequence[PoolSum],
    model: Model,
    reference: Reference,
    standard: Vector | None = None,
) -> Analysis:
    """One hospital's results, from its own summary and pool sums that exclude it.

    `standard` holds the `basis_means` of the population for direct standardisation. By default it
    is every patient of the hospital and its sources, which is the same for all hospitals.
    """
    network, calibration = _hospital(own, sources, model, reference)
    sums = calibration.sums
    if standard is None:
        population = sums.z.sum(axis=0) / sums.patients.sum()
    else:
        population = reference.locate(standard, model)
    at_standard = replace(to_population(calibration, population), skews=own.skews)
    found = hospital_results(network, at_standard, own.checks)
    return replace(found, notes=(*own.checks.notes, *found.notes))


def analyse_group(
    group: Sequence[PoolSum], sources: Sequence[PoolSum], model: Model, reference: Reference
) -> Analysis:
    """Results for the patients of several hospitals, which were pooled among themselves."""
    whole = PoolSum.of(group)
    target = whole.vector, len(whole.members)
    return anchored_results(_network([target], sources, model, reference)[0])


def analyse_profile(
    means: Vector, sources: Sequence[PoolSum], model: Model, reference: Reference
) -> Analysis:
    """The `ss` estimate for a population known only by its `basis_means`."""
    profile = reference.locate(means, model)
    return profile_results(_network([], sources, model, reference, profile)[0])


def estimate_effects(
    own: SiteSummary, sources: Sequence[PoolSum], model: Model, reference: Reference
) -> tuple[Estimate, ...]:
    """The effect rows of `analyse_hospital` and nothing else, for simulations."""
    return effect_rows(_hospital(own, sources, model, reference)[0])


def _hospital(
    own: SiteSummary, sources: Sequence[PoolSum], model: Model, reference: Reference
) -> tuple[Network, Calibration]:
    network, calibration = _network([(own.vector, 1)], sources, model, reference)
    at_target = replace(network.at_target, skews=own.skews)
    return replace(network, at_target=at_target, papers_interval=True), calibration


def _network(
    anchor: list[tuple[Vector, int]],
    sources: Sequence[PoolSum],
    model: Model,
    reference: Reference,
    profile: Vector | None = None,
) -> tuple[Network, Calibration]:
    """The units, for the `anchor`'s patients or else for a `profile`'s mean of z."""
    pools = [pool for pool in sources if pool.members]
    units = anchor + [(pool.vector, len(pool.members)) for pool in pools]
    require_units(units)
    vectors, hospitals = zip(*units, strict=True)
    sums = unpack(np.array(vectors), model)
    calibration, others = calibrate(sums), slice(len(anchor), None)
    if profile is None:
        target, transport = sums.z[0] / sums.patients[0].sum(), to_first_unit(calibration)
        balance = [diagnostics.unweighted_balance("unweighted", sums, slice(1), target)]
    else:
        target, transport, balance = profile, to_population(calibration, profile), []
    if pools:
        balance.append(diagnostics.unweighted_balance("sources-unweighted", sums, others, target))
    network = Network(
        model=model,
        reference=reference,
        sources=tuple(pool.members for pool in pools),
        hospitals=np.array(hospitals, float),
        target=target,
        at_target=transport,
        at_reference=to_population(calibration, np.zeros(len(model.basis))),
        untransported=untransported(sums),
        unweighted=tuple(balance),
        warnings=tuple(diagnostics.source_warnings(transport, others)),
    )
    return network, calibration

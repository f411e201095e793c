"""A hospital under differential privacy: what it sends, and what it makes of the network's sum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.inputs import Patients, Vector
from estimators.network.analysis import Network, effect_rows, hospital_results
from estimators.reference import Reference
from estimators.releases.dp import units
from estimators.releases.dp.budget import Budget
from estimators.releases.dp.layout import CONTRASTS, Curve, Estimates
from estimators.releases.dp.local import Local, fit_local
from estimators.releases.dp.outlook import outlook, shortfall
from estimators.releases.dp.standing import against_peers, whole_network
from estimators.releases.interface import Numbers, Scope
from estimators.results import Analysis, Balance, Estimate, Standing
from estimators.site.checks import Checks, check
from estimators.site.skew import skews
from estimators.site.summary import PoolSum


def summary_estimates(local: Local, curves: Sequence[Curve]) -> Estimates:
    """The estimate behind each of the second round's curves, and its variance."""
    found = {}
    for curve in curves:
        if curve.outcome is not None:
            values, covariance = local.contrast(curve.outcome, CONTRASTS[curve.contrast])
            place = 0 if curve.feature is None else 1 + curve.feature
            found[curve] = float(values[place]), float(covariance[place, place])
    return found


@dataclass(frozen=True)
class PrivateSite:
    """A `FittedSite` whose only source is all the other hospitals together."""

    budget: Budget
    reference: Reference
    sent: Mapping[Scope, Numbers] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    patients: Patients = field(repr=False)
    local: Local = field(repr=False)
    describe: bool

    def analyse(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector, standard: Vector | None
    ) -> Analysis:
        budget, model, local = self.budget, self.budget.model, self.local
        others = self._others(name, pools)
        network, checks = self._network(name, pools, others), Checks()
        if self.describe:
            z = network.reference.basis(self.patients.covariates, model)
            psi = np.column_stack([np.ones(len(z)), z])
            checks = check(replace(local.site, psi=psi), self.patients, model)
        at_standard = network.at_reference
        if standard is not None:
            point = self.reference.locate(standard, model)
            at_standard = units.for_population(local, others.with_slopes_of(local), point, model)
        found = hospital_results(network, at_standard, checks)
        if not budget.adjusts and model.features:
            # Nothing is known of the others' patients, nor of a standard population.
            own = [one for one in found.diagnostics.balance if one.outcome is None]
            diagnostics = replace(found.diagnostics, balance=tuple(own))
            found = replace(found, direct=(), diagnostics=diagnostics)
        if not budget.has_levels:
            found = _effects_alone(found)
        return replace(
            found,
            notes=(*checks.notes, *found.notes, *(outlook(budget) if budget.clear else ())),
            network=whole_network(PoolSum.of(pools), budget, self.reference),
            peers=against_peers(self.patients, others, budget, self.reference),
        )

    def peers(self, name: str, pools: Sequence[PoolSum], handed_on: Vector) -> tuple[Standing, ...]:
        return against_peers(self.patients, self._others(name, pools), self.budget, self.reference)

    def effects(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector
    ) -> tuple[Estimate, ...]:
        return effect_rows(self._network(name, pools, self._others(name, pools)))

    def _others(self, name: str, sums: Sequence[PoolSum]) -> units.Typical:
        # Its own noise stays in: after a restart the site no longer knows it.
        others = PoolSum.of(sums).less(name, self.sent["network"].noiseless)
        guesses = summary_estimates(self.local, self.budget.curves)
        readings = self.budget.readings("summaries", others, guesses)
        return units.Typical.of(readings, len(others.members), self.budget.model)

    def _network(self, name: str, sums: Sequence[PoolSum], others: units.Typical) -> Network:
        model, local, reference = self.budget.model, self.local, self._own_reference()
        others = others.with_slopes_of(local)
        if model.features and not self.budget.adjusts:
            every = replace(reference, kept=(True,) * len(model.features))
            others = others.unadjusted(fit_local(self.patients, model, every))
        z = reference.basis(self.patients.covariates, model)
        target, treatment = z.mean(axis=0), self.patients.treatment
        at_target = units.for_own_patients(local, others, target, model)
        load = np.full(len(z), 1 / len(z))
        at_target = replace(
            at_target, skews=skews(local.site, model, load, local.influence.__getitem__)
        )
        treated, control = (
            tuple((z[treatment == a].mean(axis=0) - target).tolist()) for a in (1, 0)
        )
        return Network(
            model=model,
            reference=reference,
            sources=(tuple(site for site in PoolSum.of(sums).members if site != name),),
            hospitals=np.array([1.0, others.hospitals]),
            target=target,
            at_target=at_target,
            at_reference=units.for_population(local, others, np.zeros(len(target)), model),
            untransported=units.unmoved(at_target, others),
            unweighted=(
                Balance("unweighted", None, treated, control, *at_target.patients[0].tolist()),
            ),
            warnings=tuple(filter(None, [shortfall(self.budget, before=False)])),
        )

    def _own_reference(self) -> Reference:
        """Where the network's covariates are not known, its own stand in for them."""
        reference, count = self.reference, len(self.budget.model.features)
        if self.budget.adjusts:
            return reference
        x, centre, scale = self.patients.covariates, reference.centre.copy(), reference.scale.copy()
        centre[:count] = x.mean(axis=0)
        scale[:count] = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), scale[:count])
        return replace(reference, centre=centre, scale=scale)


def _effects_alone(found: Analysis) -> Analysis:
    """Every estimator is target-only for the arms and their ratio, of which nothing was sent."""

    def own(rows: tuple[Estimate, ...]) -> Iterator[Estimate]:
        alone = {(x.outcome, x.estimand): x for x in rows if x.estimator == "target-only"}
        for row in rows:
            kept = row if row.estimand == "effect" else alone[row.outcome, row.estimand]
            yield replace(kept, estimator=row.estimator)

    borrowing = tuple(
        one
        if one.estimand == "effect"
        else replace(one, weights=dict.fromkeys(one.weights, (1.0, 0.0)))
        for one in found.diagnostics.borrowing
    )
    return replace(
        found,
        estimates=tuple(own(found.estimates)),
        direct=tuple(own(found.direct)),
        diagnostics=replace(found.diagnostics, borrowing=borrowing),
    )

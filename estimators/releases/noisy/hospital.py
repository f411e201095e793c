"""A hospital under the noisy release: its fits, what it sends, and what it is told of that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.inputs import Model, Patients, Vector
from estimators.network.analysis import effect_rows, hospital_results
from estimators.profiling.peers import top_coding_warnings
from estimators.reference import Reference
from estimators.releases.interface import Noise, Numbers, Scope
from estimators.releases.noisy.atypical import outside_warnings
from estimators.releases.noisy.blur import sampling_share
from estimators.releases.noisy.bundles import bundled
from estimators.releases.noisy.fields import names
from estimators.releases.noisy.home import Home
from estimators.releases.noisy.local import (
    basis_limits,
    bound,
    fit_local,
    kept_columns,
    outcome_limits,
)
from estimators.releases.noisy.network_numbers import network_numbers
from estimators.releases.noisy.pool_numbers import pool_numbers
from estimators.releases.noisy.pools import Pools, read_pools
from estimators.releases.noisy.slopes import Slopes
from estimators.releases.noisy.standing import against_peers, whole_network
from estimators.releases.noisy.weighting import weigh
from estimators.results import Analysis, Estimate, Standing
from estimators.site.checks import Checks, check
from estimators.site.sizes import bounded_weight
from estimators.site.summary import PoolSum, require_arms


@dataclass(frozen=True)
class NoisySite:
    """A `FittedSite` that sends bounded, blurred numbers."""

    model: Model
    reference: Reference
    sent: Mapping[Scope, Numbers] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    patients: Patients = field(repr=False)
    describe: bool
    weight: float
    """Its say in the reference."""

    def analyse(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector, standard: Vector | None
    ) -> Analysis:
        model, reference = self.model, self.reference
        home = self._home(name, pools, handed_on)
        network = home.network()
        point, at_standard = np.zeros(len(model.basis)), network.at_reference
        if standard is not None:
            point = reference.locate(standard, model)
            at_standard = home.at_population(point)
        checks = Checks()
        if self.describe:
            psi = np.column_stack([np.ones(len(home.z)), home.z])
            checks = check(replace(home.untouched.site, psi=psi), self.patients, model)
        found = hospital_results(network, home.split(at_standard, point), checks)
        peers = self.peers(name, pools, handed_on)
        share = self.weight / (self.weight + float(home.pools.weights.sum()))
        outside = outside_warnings(home.z, share, model, reference)
        return replace(
            found,
            warnings=(*found.warnings, *outside, *top_coding_warnings(peers, model, reference)),
            notes=(*checks.notes, *found.notes),
            network=whole_network(
                read_pools(bundled(pools), model, reference), home.slopes, model, reference
            ),
            peers=peers,
        )

    def peers(self, name: str, pools: Sequence[PoolSum], handed_on: Vector) -> tuple[Standing, ...]:
        """The `peers` of `analyse` and nothing else."""
        sources, slopes = self._sources(name, pools), Slopes.unpack(handed_on, self.model)
        return against_peers(self.patients, sources, slopes, self.model, self.reference)

    def effects(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector
    ) -> tuple[Estimate, ...]:
        return effect_rows(self._home(name, pools, handed_on).network())

    def _sources(self, name: str, pools: Sequence[PoolSum]) -> Pools:
        others = [pool.less(name, self.sent["pool"].values) for pool in bundled(pools)]
        return read_pools(others, self.model, self.reference)

    def _home(self, name: str, pools: Sequence[PoolSum], handed_on: Vector) -> Home:
        model, reference, patients = self.model, self.reference, self.patients
        bounded = bound(patients, model, reference)
        same = np.array_equal(bounded.outcomes, patients.outcomes)
        same &= np.array_equal(bounded.covariates, patients.covariates)
        fitted = fit_local(bounded, model, reference)
        return Home(
            model=model,
            reference=reference,
            patients=patients,
            bounded=fitted,
            z=reference.basis(patients.covariates, model),
            untouched=fitted if same else fit_local(patients, model, reference),
            pools=self._sources(name, pools),
            slopes=Slopes.unpack(handed_on, model),
        )


def fit_noisy(
    patients: Patients,
    model: Model,
    reference: Reference,
    limit: float,
    noise: Noise,
    describe: bool,
) -> NoisySite:
    """Fit a site's models on top-coded outcomes, and blur what it sends."""
    require_arms(patients, model)
    bounded = bound(patients, model, reference)
    site = weigh(bounded, model, reference)
    weight = bounded_weight(site.size, len(patients), limit)
    share = sampling_share(len(patients), limit)
    for_pool = noise("pool", names(model, "summaries", "pool"))
    for_network = noise("network", names(model, "summaries", "network"))
    y, limits = reference.outcomes(bounded.outcomes), outcome_limits(model, reference)
    sent: dict[Scope, Numbers] = {
        "network": network_numbers(
            site, y, model, reference, weight, share, for_pool[0], for_network
        ),
        "pool": pool_numbers(site, y, model, limits, weight, share, for_pool),
    }
    notes = _notes(patients, bounded, model, reference)
    counted = bounded_weight(len(patients), len(patients), limit)
    return NoisySite(model, reference, sent, notes, patients, describe, counted)


def _notes(
    patients: Patients, bounded: Patients, model: Model, reference: Reference
) -> tuple[str, ...]:
    notes, first, n = [], len(model.basis), len(patients)
    for j, count in enumerate((patients.outcomes != bounded.outcomes).sum(axis=0)):
        if count:
            notes.append(
                f"In the sums, {model.outcomes[j].name} was top-coded to between "
                f"{reference.low[first + j]:g} and {reference.high[first + j]:g} for {count} of "
                f"{n} patients. This hospital's own estimate uses their true values."
            )
    z, limits = reference.basis(patients.covariates, model), basis_limits(model, reference)
    clipped = (z != z.clip(limits.low, limits.high)).sum(axis=0)
    for j in kept_columns(reference):
        if clipped[j]:
            notes.append(
                f"In the sums, {model.basis[j]} was clipped to between {reference.low[j]:g} and "
                f"{reference.high[j]:g} for {clipped[j]} of {n} patients."
            )
    if out := [name for name, kept in zip(model.basis, reference.kept, strict=True) if not kept]:
        notes.append(
            f"Too few hospitals or patients differ in {', '.join(out)}, so that stayed out of the "
            "sums. This hospital's own models still adjust for it."
        )
    if model.outcome_model is not None:
        notes.append(
            f"The outcome model {model.outcome_model.name!r} serves this hospital's own estimate. "
            "The sums use none, so that one patient's effect on them stays bounded."
        )
    return tuple(notes)

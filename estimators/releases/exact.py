"""The exact release: every sum over a pool, with no noise. It can be solved for single sites.

Parties of different versions add these vectors together, so what a site computes never changes.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.inputs import Model, Patients, Vector
from estimators.reference import (
    Reference,
    basis_means,
    make_reference,
    means_segments,
    site_means,
)
from estimators.releases import exact_analysis as analysis
from estimators.releases.exact_standing import against_peers, whole_network
from estimators.releases.interface import Fields, Noise, Numbers, Scope, Totals
from estimators.results import Analysis, Estimate, NetworkEstimate, Standing
from estimators.site.layout import summary_segments
from estimators.site.summary import PoolSum, SiteSummary, summarise


@dataclass(frozen=True)
class ExactSite:
    """A `FittedSite` that sends its whole summary."""

    summary: SiteSummary
    model: Model
    reference: Reference
    notes: tuple[str, ...] = ()
    patients: Patients | None = field(default=None, repr=False)
    """Only `peers` needs them."""

    @property
    def sent(self) -> Mapping[Scope, Numbers]:
        return {"pool": Numbers.exact(self.summary.vector)}

    def analyse(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector, standard: Vector | None
    ) -> Analysis:
        sources = [pool.without(name, self.summary) for pool in pools]
        return replace(
            analysis.analyse_hospital(self.summary, sources, self.model, self.reference, standard),
            network=whole_network(pools, self.model, self.reference),
            peers=self.peers(name, pools, handed_on),
        )

    def peers(self, name: str, pools: Sequence[PoolSum], handed_on: Vector) -> tuple[Standing, ...]:
        """The `peers` of `analyse` and nothing else."""
        if self.patients is None:
            return ()
        sources = [pool.without(name, self.summary) for pool in pools]
        return against_peers(self.patients, sources, self.model, self.reference)

    def effects(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector
    ) -> tuple[Estimate, ...]:
        sources = [pool.without(name, self.summary) for pool in pools]
        return analysis.estimate_effects(self.summary, sources, self.model, self.reference)


@dataclass(frozen=True)
class ExactRelease:
    """A `Release` that bounds nothing and draws no noise."""

    model: Model
    handed_on: tuple[str, ...] = ()

    @property
    def fields(self) -> Fields:
        return {
            ("means", "pool"): means_segments(self.model),
            ("summaries", "pool"): summary_segments(self.model),
        }

    def means(self, patients: Patients, limit: float, noise: Noise) -> Mapping[Scope, Numbers]:
        return {"pool": Numbers.exact(site_means(patients, self.model))}

    def population(self, means: Sequence[PoolSum]) -> Vector:
        return basis_means(PoolSum.of(means).vector, self.model)

    def reference(self, means: Sequence[PoolSum], centre: Vector | None) -> Reference:
        return make_reference(PoolSum.of(means).vector, self.model, centre)

    def fit(
        self,
        patients: Patients,
        reference: Reference,
        limit: float,
        noise: Noise,
        *,
        describe: bool = True,
    ) -> ExactSite:
        summary = summarise(patients, self.model, reference, describe=describe)
        return ExactSite(summary, self.model, reference, patients=patients)

    def hand_on(self, totals: Totals, reference: Reference) -> Vector:
        return np.empty(0)

    def network(self, totals: Totals, reference: Reference) -> tuple[NetworkEstimate, ...]:
        """The result for all the patients, as each target hospital also works it out."""
        return whole_network(totals.pools, self.model, reference)

    def analyse_group(
        self, group: Collection[str], totals: Totals, reference: Reference
    ) -> Analysis:
        inside = [pool for pool in totals.pools if pool.members[0] in group]
        sources = [pool for pool in totals.pools if pool.members[0] not in group]
        found = analysis.analyse_group(inside, sources, self.model, reference)
        return replace(found, network=self.network(totals, reference))

    def analyse_profile(self, means: Vector, totals: Totals, reference: Reference) -> Analysis:
        found = analysis.analyse_profile(means, totals.pools, self.model, reference)
        return replace(found, network=self.network(totals, reference))

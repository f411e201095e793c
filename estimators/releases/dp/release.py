"""The differentially private release, as the protocol sees it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimators.errors import InputError
from estimators.inputs import Bounds, Model, Patients, Vector
from estimators.network.analysis import Network, profile_results
from estimators.reference import Reference
from estimators.releases.dp.accounting import DEFAULT_DELTA, rho_for
from estimators.releases.dp.budget import Budget
from estimators.releases.dp.hospital import PrivateSite, summary_estimates
from estimators.releases.dp.layout import Estimates, layout_of, ranges
from estimators.releases.dp.local import fit_local
from estimators.releases.dp.mechanism import trusted
from estimators.releases.dp.outlook import outlook
from estimators.releases.dp.reference import guessed_means, mean_estimates, publish
from estimators.releases.dp.standing import typical_of, whole_network
from estimators.releases.interface import Fields, Noise, Numbers, Scope, Stage, Totals
from estimators.results import Analysis, NetworkEstimate
from estimators.site.summary import PoolSum, require_arms

NO_GROUP = (
    "--release dp has no group target, since a sum over a few hospitals would be all noise. "
    "Ask for each hospital in turn, or give the group's case mix as a --profile."
)


@dataclass(frozen=True)
class PrivateRelease:
    """A `Release` with no pools and no sizes. Its noise follows the network, so see `among`."""

    model: Model
    epsilon: float
    delta: float = DEFAULT_DELTA
    bounds: Bounds = field(default_factory=dict)
    sites: int = 1
    trusted: int = 1
    seeded: bool = False
    """Draw from the `Noise` that it is given, which protects nothing, and not from the system."""
    handed_on: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", ranges(self.model, self.bounds))

    def among(self, sites: int, dropouts: int, colluders: int) -> "PrivateRelease":
        """The release for a network of this many, of which these may vanish and these collude."""
        return replace(self, sites=sites, trusted=trusted(sites, dropouts, colluders))

    @cached_property
    def budget(self) -> Budget:
        """What it can afford."""
        rho = rho_for(self.epsilon, self.delta)
        return Budget(layout_of(self.model), rho, self.sites, self.trusted)

    @property
    def fields(self) -> Fields:
        return layout_of(self.model).fields

    def means(self, patients: Patients, limit: float, noise: Noise) -> Mapping[Scope, Numbers]:
        return self._sent("means", mean_estimates(patients, self.budget.layout, self.bounds), noise)

    def population(self, means: Sequence[PoolSum]) -> Vector:
        return self.reference(means, None).centre[: len(self.model.basis)]

    def reference(self, means: Sequence[PoolSum], centre: Vector | None) -> Reference:
        guesses = guessed_means(self.budget.layout)
        readings = self.budget.readings("means", PoolSum.of(means), guesses)
        return publish(readings, self.model, self.bounds)

    def fit(
        self,
        patients: Patients,
        reference: Reference,
        limit: float,
        noise: Noise,
        *,
        describe: bool = True,
    ) -> PrivateSite:
        require_arms(patients, self.model)
        local = fit_local(patients, self.model, reference)
        sent = self._sent("summaries", summary_estimates(local, self.budget.curves), noise)
        return PrivateSite(self.budget, reference, sent, (), patients, local, describe)

    def hand_on(self, totals: Totals, reference: Reference) -> Vector:
        return np.empty(0)

    def network(self, totals: Totals, reference: Reference) -> tuple[NetworkEstimate, ...]:
        return whole_network(PoolSum.of(totals.network), self.budget, reference)

    def analyse_group(
        self, group: Collection[str], totals: Totals, reference: Reference
    ) -> Analysis:
        raise InputError(NO_GROUP)

    def analyse_profile(self, means: Vector, totals: Totals, reference: Reference) -> Analysis:
        total, target = PoolSum.of(totals.network), reference.locate(means, self.model)
        typical = typical_of(total, self.budget)
        at_target, at_reference = typical.at(target), typical.at(0 * target)
        found = profile_results(
            Network(
                model=self.model,
                reference=reference,
                sources=(total.members,),
                hospitals=np.array([float(len(total.members))]),
                target=target,
                at_target=at_target,
                at_reference=at_reference,
                untransported=at_reference,
                unweighted=(),
                warnings=tuple(outlook(self.budget, profile=True)),
            )
        )
        unknown = replace(found.diagnostics, source_patients=(0,), balance=())
        return replace(found, diagnostics=unknown, network=self.network(totals, reference))

    def _sent(self, stage: Stage, estimates: Estimates, noise: Noise) -> Mapping[Scope, Numbers]:
        mechanism, values = self.budget.mechanism(stage), self.budget.vector(stage, estimates)
        return {"network": mechanism.release(values, noise if self.seeded else None)}

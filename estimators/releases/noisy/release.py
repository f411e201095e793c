"""The noisy release, as the protocol sees it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from estimators.errors import InputError
from estimators.inputs import Bounds, Model, Patients, Vector
from estimators.reference import Reference
from estimators.releases.interface import Fields, Noise, Numbers, Scope, Totals
from estimators.releases.noisy import analyst, publish
from estimators.releases.noisy.fields import fields, handed_on_names
from estimators.releases.noisy.hospital import NoisySite, fit_noisy
from estimators.releases.noisy.means import noisy_means
from estimators.releases.noisy.standing import whole_network
from estimators.results import Analysis, NetworkEstimate
from estimators.site.summary import PoolSum


@dataclass(frozen=True)
class NoisyRelease:
    """A `Release` in which every patient and site is bounded, and every number blurred."""

    model: Model
    min_pool: int = 3
    bounds: Bounds = field(default_factory=dict)
    """Public limits, by the name of a numeric feature or a continuous outcome."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", dict(self.bounds))  # Not every mapping can be pickled.
        allowed = [feature.name for feature in self.model.features if not feature.indicator]
        allowed += [outcome.name for outcome in self.model.outcomes if not outcome.binary]
        for name, (low, high) in self.bounds.items():
            if name not in allowed:
                raise InputError(
                    f"--bounds names {name!r}, which is not a numeric covariate or a continuous "
                    f"outcome. {'Use ' + ', '.join(allowed) if allowed else 'Leave it out'}."
                )
            if not (math.isfinite(low) and math.isfinite(high) and low < high):
                raise InputError(f"The bounds of {name!r} must be finite, the lower one first.")

    @property
    def fields(self) -> Fields:
        return fields(self.model)

    @property
    def handed_on(self) -> Sequence[str]:
        return handed_on_names(self.model)

    def means(self, patients: Patients, limit: float, noise: Noise) -> Mapping[Scope, Numbers]:
        return {"network": noisy_means(patients, self.model, self.bounds, limit, noise)}

    def population(self, means: Sequence[PoolSum]) -> Vector:
        return publish.population(means, self.model)

    def reference(self, means: Sequence[PoolSum], centre: Vector | None) -> Reference:
        return publish.publish(means, self.model, self.bounds, self.min_pool, centre)

    def fit(
        self,
        patients: Patients,
        reference: Reference,
        limit: float,
        noise: Noise,
        *,
        describe: bool = True,
    ) -> NoisySite:
        return fit_noisy(patients, self.model, reference, limit, noise, describe)

    def hand_on(self, totals: Totals, reference: Reference) -> Vector:
        return analyst.read_totals(totals, self.model, reference)[1].pack()

    def network(self, totals: Totals, reference: Reference) -> tuple[NetworkEstimate, ...]:
        """The result for all the patients, as each target hospital also works it out."""
        return whole_network(
            *analyst.read_totals(totals, self.model, reference), self.model, reference
        )

    def analyse_group(
        self, group: Collection[str], totals: Totals, reference: Reference
    ) -> Analysis:
        found = analyst.analyse_group(group, totals, self.model, reference)
        return replace(found, network=self._network_beside(totals, reference))

    def analyse_profile(self, means: Vector, totals: Totals, reference: Reference) -> Analysis:
        found = analyst.analyse_profile(means, totals, self.model, reference)
        return replace(found, network=self._network_beside(totals, reference))

    def _network_beside(self, totals: Totals, reference: Reference) -> tuple[NetworkEstimate, ...]:
        """A group or a profile may have set the reference, so the pools move to the network."""
        point = reference.locate(self.population(totals.means), self.model)
        pools, slopes = analyst.read_totals(totals, self.model, reference)
        return whole_network(pools, slopes, self.model, reference, point)

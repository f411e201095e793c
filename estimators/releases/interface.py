"""What a release is: the numbers that leave a site, and the statistics done on their sums.

The protocol adds vectors and knows nothing of this. A release says which sums it wants, fills
them at each site, and estimates from the totals.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from estimators.inputs import Model, Patients, Vector
from estimators.reference import Reference
from estimators.results import Analysis, Estimate, NetworkEstimate, Standing
from estimators.site.summary import PoolSum

Stage = Literal["means", "summaries"]
Scope = Literal["network", "pool"]

Fields = Mapping[tuple[Stage, Scope], Mapping[str, Sequence[str]]]
"""For each sum that a release wants: its segments in order, and each value's name in words."""

SITE_COUNTS = "varying"
"""The one segment that carries no noise. It counts sites, not patients."""

Noise = Callable[[str, Sequence[str]], Vector]
"""A standard normal draw for each name under a label. The same request gets the same draws."""


@dataclass(frozen=True)
class Numbers:
    """One site's part in one sum. Only `values` leaves it, and only masked and encrypted."""

    values: Vector = field(repr=False)
    noiseless: Vector = field(repr=False)
    noise_sd: Vector = field(repr=False)
    """The SD of `values` about `noiseless`."""
    independent_sd: Vector = field(repr=False)
    """The part of that noise which no other value can cancel: what is left, given the weight."""

    @classmethod
    def exact(cls, values: Vector) -> "Numbers":
        """Values with no noise."""
        return cls(values, values, np.zeros(len(values)), np.zeros(len(values)))


@dataclass(frozen=True)
class Totals:
    """Every sum that the analyst decrypted in a run."""

    means: Sequence[PoolSum]
    network: Sequence[PoolSum]
    """The second round's sums over whole networks: two if the target is a group."""
    pools: Sequence[PoolSum]


class FittedSite(Protocol):
    """One site after its second round's fits."""

    @property
    def sent(self) -> Mapping[Scope, Numbers]:
        """Its part in each of the round's sums."""

    @property
    def notes(self) -> Sequence[str]:
        """What was bounded or left out. These hold the site's counts, so they stay at home."""

    def analyse(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector, standard: Vector | None
    ) -> Analysis:
        """Its results, from the pools' sums as delivered: it takes itself out of its own.

        A release with no pools delivers the network's sum in their place.
        """

    def peers(self, name: str, pools: Sequence[PoolSum], handed_on: Vector) -> tuple[Standing, ...]:
        """The `peers` of `analyse` and nothing else."""

    def effects(
        self, name: str, pools: Sequence[PoolSum], handed_on: Vector
    ) -> tuple[Estimate, ...]:
        """The effect rows of `analyse` and nothing else, for simulations."""


class Release(Protocol):
    """One way to get from patients to estimates. `limit` is a site's `sizes.size_limits`."""

    @property
    def model(self) -> Model:
        """What every site fits."""

    @property
    def fields(self) -> Fields:
        """The sums that it wants."""

    @property
    def handed_on(self) -> Sequence[str]:
        """The name of each value that `hand_on` gives."""

    def means(self, patients: Patients, limit: float, noise: Noise) -> Mapping[Scope, Numbers]:
        """A site's first round."""

    def population(self, means: Sequence[PoolSum]) -> Vector:
        """The `basis_means` of the patients behind some first-round sums."""

    def reference(self, means: Sequence[PoolSum], centre: Vector | None) -> Reference:
        """What the analyst publishes. `centre` replaces the network's `basis_means`."""

    def fit(
        self,
        patients: Patients,
        reference: Reference,
        limit: float,
        noise: Noise,
        *,
        describe: bool = True,
    ) -> FittedSite:
        """A site's second round. `describe` adds the diagnostics that stay at home."""

    def hand_on(self, totals: Totals, reference: Reference) -> Vector:
        """What the analyst gives the target hospitals beside the pools' sums."""

    def network(self, totals: Totals, reference: Reference) -> tuple[NetworkEstimate, ...]:
        """The whole network's result, as each target hospital also works it out."""

    def analyse_group(
        self, group: Collection[str], totals: Totals, reference: Reference
    ) -> Analysis:
        """Results for the patients of several hospitals, which were summed among themselves."""

    def analyse_profile(self, means: Vector, totals: Totals, reference: Reference) -> Analysis:
        """Results for a population known only by its `basis_means`."""

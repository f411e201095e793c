"""Pools' estimates for one population: all that `network` and `peers` need of any release."""

from dataclasses import dataclass

import numpy as np

from estimators.inputs import Array, Matrix, Vector
from estimators.network.shrinkage import NORMAL_QUANTILE

FIRM_SPREAD = 3
"""The fewest units whose spread widens an interval. With two it rests on one difference, and an
interval that showed it would give both units away beside their average."""


@dataclass(frozen=True)
class Sources:
    """Independent units, on the reference's scale."""

    means: Array
    """[outcome, unit, arm]."""
    covariance: Array
    """[outcome, unit, arm, arm]."""
    weights: Vector
    """Each unit's say in the average. They must not depend on the outcomes."""
    hospitals: Vector
    """How many each unit holds."""
    sizes: Matrix
    """[unit, arm] Effective numbers of patients."""
    known_between: Array | None = None
    """[outcome, arm, arm] The covariance of hospitals' true values, if a release gives it."""
    alike: "Sources | None" = None
    """If each unit estimates for its own patients, the same units for one case mix."""

    @property
    def shares(self) -> Vector:
        """The weights, summing to one."""
        shares: Vector = self.weights / self.weights.sum()
        return shares

    @property
    def mean(self) -> Matrix:
        """[outcome, arm] The units' average."""
        return self.shares @ self.means

    @property
    def sampling(self) -> Array:
        """[outcome, arm, arm] The average's covariance, for these very hospitals."""
        covariance: Array = np.einsum("k,okab->oab", self.shares**2, self.covariance)
        return covariance

    @property
    def unseen(self) -> Vector:
        """[arm] The variance of events that were missed: with none in n, a limit is about 3/n."""
        unseen: Vector = 2 / np.maximum(self.sizes.sum(axis=0), 2) ** 2
        return unseen

    @property
    def between(self) -> Array | None:
        """[outcome, arm, arm] The covariance T of hospitals' true values, by the method of moments.

        For shares a, and units of t hospitals, E Σa(θ − θ̄)(θ − θ̄)′ = Σa(1 − a)(V + T/t). No weight
        depends on V, so a unit that looks precise by chance gains nothing. T can be indefinite.
        """
        if self.alike is not None:
            return self.alike.between
        if self.known_between is not None or len(self.weights) < 2:
            return self.known_between
        shares, gaps = self.shares, self.means - self.mean[:, None]
        seen = np.einsum("k,oka,okb->oab", shares, gaps, gaps)
        chance = np.einsum("k,okab->oab", shares * (1 - shares), self.covariance)
        between: Array = (seen - chance) / (shares * (1 - shares) / self.hospitals).sum()
        return between

    def spread(self, outcome: int, contrast: Vector) -> float | None:
        """The SD between hospitals of a combination of the arms. One unit cannot show it."""
        if (between := self.between) is None:
            return None
        return float(np.sqrt(max(contrast @ between[outcome] @ contrast, 0)))

    def least_spread(self, outcome: int, contrast: Vector) -> float | None:
        """Its lower 95% limit, taking the sum of squares for a scaled χ² (Satterthwaite's rule)."""
        if self.alike is not None:
            return self.alike.least_spread(outcome, contrast)
        if len(self.weights) < 2:
            return None
        shares = self.shares
        seen = shares @ ((self.means[outcome] - self.mean[outcome]) @ contrast) ** 2
        parts = shares * (1 - shares) * (self.covariance[outcome] @ contrast @ contrast)
        parts = np.maximum(parts, 1e-100)
        freedom = min(parts.sum() ** 2 / (parts @ parts), len(parts) - 1)
        # Wilson and Hilferty's quantile.
        ratio = (1 - 2 / (9 * freedom) + NORMAL_QUANTILE * np.sqrt(2 / (9 * freedom))) ** 3
        beyond = max(seen / ratio - parts.sum(), 0)
        return float(np.sqrt(beyond / (shares * (1 - shares) / self.hospitals).sum()))

    def variance(self, outcome: int, contrast: Vector) -> float:
        """That of the average's combination, with the hospitals' own differences as one more error.

        A unit's weight is not quite its share of the patients, which matters as far as they differ.
        """
        variance = float(contrast @ self.sampling[outcome] @ contrast)
        if not 1 < len(self.weights) < FIRM_SPREAD:
            spread = self.spread(outcome, contrast) or 0.0
            variance += spread**2 * float((self.shares**2 / self.hospitals).sum())
        return variance

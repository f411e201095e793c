"""The hierarchical model behind the `robust` estimator and every federated interval.

Hospitals' true values are drawn around a common μ with spread s, so a unit of t hospitals estimates
μ with variance v + s²/t. The spread is integrated over a grid, μ has a flat prior, and a vague
component allows that the target is not one of the family. This is a robust
meta-analytic-predictive prior (Schmidli and others, Biometrics 2014).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from estimators.inputs import Matrix, Vector

NORMAL_QUANTILE = 1.959963984540054

# The prior. docs/validation.md measures what halving and doubling each of these does.
_NARROWEST, _KNEE, _WIDEST = 0.03, 8.0, 1000.0
"""In standard errors of a typical hospital. The prior is flat in log s from a spread that no
network could tell from none up to the knee, and beyond it has the tail of a half-Cauchy."""
_GRID = 46
_APART = 0.1
"""The chance that the target is not one of the family."""
_OTHER_SPREAD = 0.25
"""The chance that hospitals differ more, or less, for the target's patients than for all."""

_MARGIN = 3.0
"""How far `half_widths` goes beyond 95%. No model gives it: it is an allowance, which the published
intervals of the paper's estimators include. No estimate depends on it, and nor does `guarded`."""


@dataclass(frozen=True)
class Estimates:
    """Independent estimates of one quantity, one a unit, the target first."""

    values: Vector
    variances: Vector
    common: float = 0.0
    """The variance of one more error, which every source has and the target has not."""
    spread: tuple[float, float] | None = None
    """A measurement of s² from elsewhere, and its SD."""


@dataclass(frozen=True)
class Prior:
    """What the sources alone say of the target's true value: a mixture of normals."""

    mass: Vector
    means: Vector
    variances: Vector
    weights: Vector
    """The mixture's mean, as weights on the sources' estimates."""


@dataclass(frozen=True)
class Posterior:
    """A mixture of normals for the target's true value."""

    mass: Vector
    means: Vector
    variances: Vector
    weights: Vector
    """The mixture's mean, as weights on the units' estimates."""
    spread: float
    """The posterior median of s."""
    prior: Prior

    @property
    def borrowed(self) -> float:
        """The sources' share of the weight."""
        return float(self.weights[1:].sum())

    def half_widths(self, centres: Vector, shared: Vector) -> Vector:
        """The reach of an interval about each centre, once `shared` variance is added.

        The posterior conditions on all the data, so it holds however a centre was chosen from
        them. Where hospitals differ and some weight is still borrowed, the answer leans hardest on
        their being normally distributed, so the interval there holds up to 97.2% rather than 95%.
        """
        from scipy.special import ndtr

        outside = 0.05 * (1 - _MARGIN * self.borrowed * (1 - self.borrowed) ** 2)
        gaps = np.abs(self.means - centres[:, None])
        sds = np.sqrt(self.variances + shared[:, None])
        signed = np.array([gaps, -gaps]) / sds
        low, high = np.zeros(len(centres)), (gaps + 3 * sds).max(axis=1)
        width: Vector = NORMAL_QUANTILE * np.sqrt((gaps**2 + sds**2) @ self.mass)
        for _ in range(60):  # Newton's method, with bisection when it leaves the bracket.
            z = width[:, None] / sds + signed
            excess = ndtr(z).sum(axis=0) @ self.mass - 2 + outside
            density = (np.exp(-0.5 * z * z).sum(axis=0) / sds) @ self.mass / np.sqrt(2 * np.pi)
            low, high = np.where(excess < 0, width, low), np.where(excess < 0, high, width)
            newton = width - excess / np.maximum(density, 1e-100)
            width = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            if np.abs(excess).max() < 1e-8:
                break
        return width


def shrink(
    at_target: Estimates, at_reference: Estimates, hospitals: Vector, patients: float
) -> Posterior:
    """The posterior for the first unit, which has `patients` patients.

    The spread is learned mainly at the reference population, where no source extrapolates and
    differences show most clearly. With some prior chance the target's patients have a spread of
    their own, as when hospitals differ only in how they treat such patients.
    """
    typical = hospitals.sum() / (1 / at_reference.variances).sum()
    if at_reference.spread is not None:  # Such a source's variance is noise, not sampling.
        typical = at_reference.variances[0] * hospitals[0]
    grid, chances = _spread_prior(_NARROWEST, _KNEE, _WIDEST, _GRID)
    spreads = grid * np.sqrt(typical)
    precision, centre, likelihood = _fit_sources(at_target, hospitals, spreads)
    common = chances * _fit_sources(at_reference, hospitals, spreads)[2]
    common /= common.sum()
    belief = (1 - _OTHER_SPREAD) * common * (common @ likelihood)
    belief += _OTHER_SPREAD * chances * likelihood

    # One row for a target in the family, one for a target apart: a prior worth one patient.
    anchor, gap = at_target.variances[0], centre - at_target.values[0]
    total = precision.sum(axis=1)
    family = spreads**2 / hospitals[0] + 1 / total + at_target.common
    prior = np.array([family, family + anchor * patients])
    predictive = prior + anchor
    fit = _relative(-(np.log(predictive) + gap**2 / predictive) / 2)
    before = np.outer([1 - _APART, _APART], np.maximum(belief / belief.sum(), 1e-200))
    mass = fit * np.outer([1 - _APART, _APART], belief)
    mass /= mass.sum()

    borrowed = anchor / predictive
    sources = ((mass * borrowed).sum(axis=0) / total) @ precision
    return Posterior(
        mass=mass.ravel(),
        means=(at_target.values[0] + borrowed * gap).ravel(),
        variances=(prior * borrowed).ravel(),  # anchor · (1 − borrowed), which can round to zero.
        weights=np.concatenate([[1 - sources.sum()], sources]),
        spread=float(spreads[np.searchsorted(np.cumsum(mass.sum(axis=0)), 0.5)]),
        prior=Prior(
            mass=before.ravel(),
            means=np.tile(centre, 2),
            variances=prior.ravel(),
            weights=(before.sum(axis=0) / total) @ precision,
        ),
    )


@cache
def _spread_prior(low: float, knee: float, high: float, points: int) -> tuple[Vector, Vector]:
    grid = np.geomspace(low, high, points)
    density = 1 / np.sqrt(1 + (grid / knee) ** 2)
    return grid, density / density.sum()


def _fit_sources(
    estimates: Estimates, hospitals: Vector, spreads: Vector
) -> tuple[Matrix, Vector, Vector]:
    """For each spread: the sources' precisions, the estimate of μ, and the likelihood."""
    values = estimates.values[1:]
    precision = 1 / (estimates.variances[1:] + spreads[:, None] ** 2 / hospitals[1:])
    total = precision.sum(axis=1)
    centre = precision @ values / total
    misfit = (precision * (values - centre[:, None]) ** 2).sum(axis=1)
    if estimates.spread is not None:
        measured, sd = estimates.spread
        misfit += ((spreads**2 - measured) / sd) ** 2
    return (
        precision,
        centre,
        _relative((np.log(precision).sum(axis=1) - np.log(total) - misfit) / 2),
    )


def _relative(log_likelihood: Vector) -> Vector:
    """Likelihoods relative to the largest, kept above zero so that products of them are too."""
    relative: Vector = np.exp(np.maximum(log_likelihood - log_likelihood.max(), -300))
    return relative

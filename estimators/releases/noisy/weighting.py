"""The weights behind all that a site sends: θ_a = Σγy over the patients of arm a.

They depend on no outcome, so one outcome moves θ by exactly its γ. They take each arm's mean of z
to the reference, so a site of any size leaves no confounding that is linear in z. And none exceeds
a cap that one patient can hardly move, so no covariate can make a patient weighty.

Each arm starts from inverse propensities, is tilted to the reference, and is then calibrated
linearly. At a large site that is doubly robust, as an AIPW estimate with a linear outcome model is.
docs/profiling.md has what halving or doubling each constant does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.inputs import Matrix, Model, Patients, Vector
from estimators.reference import Reference
from estimators.releases.noisy.blur import LARGEST_MOVE, SAMPLING_SHARE
from estimators.releases.noisy.local import basis_limits, kept_columns, within_reach
from estimators.releases.noisy.publish import TOP_CODE
from estimators.site.calibration import calibrated
from estimators.site.crossfit import propensities
from estimators.site.fits import invert, penalised_chances
from estimators.site.influence import PROPENSITY_LIMITS
from estimators.site.tilt import STANDING_RIDGE

WEIGHTY = 2.5
"""The cap, in root mean square weights. The noise follows the largest weight."""

_FREE = SAMPLING_SHARE * LARGEST_MOVE / (2 * TOP_CODE)
"""In √Σγ²: a weight whose noise every site adds anyway. At a large site the cap rises to this."""

_LARGEST = 0.25
"""No patient is more of an arm than this, unless it has under six."""

_SLACK = 0.5
"""The linear ridge, in patients. It leaves an arm of n about 1/2n of its imbalance."""

_FEW = 20
"""Patients. In an arm of this size, distance from the reference is as much chance as fact: the tilt
goes half way, and the effective size counts half of it."""

_SMALL = 50
"""Patients. A larger arm's weights narrow its covariates too little to need full correction."""

STEADY = 1.5
"""In network SDs: where z is clipped for the site's effective size. That scales all that it sends,
so one patient must hardly move it."""

_NEAR = 0.5
"""In network SDs. A site's distance from the reference counts as part of the network's spread up to
this. Beyond it, the site is not one of many like it."""


@dataclass(frozen=True)
class Arm:
    """One arm's patients."""

    rows: NDArray[np.bool_]
    """Which of the site's patients they are."""
    weights: Vector
    """γ, which sums to one."""
    cap: float
    """No weight is further from zero."""
    size: float
    """The effective size to expect of weights for an arm of its size and mean."""
    inverse: Vector
    """Inverse propensities, which sum to one."""
    design: Matrix
    """Every column of z, about the arm's mean."""
    hat: Matrix
    """Maps the arm's outcomes to their slopes on `design`."""

    def residuals(self, y: Matrix) -> Matrix:
        """[patient, outcome] From the arm's linear fit, over √(1 − leverage)."""
        leverage = 1 / len(y) + (self.design * self.hat.T).sum(axis=1, keepdims=True)
        fitted = y.mean(axis=0) + self.design @ (self.hat @ y)
        residuals: Matrix = (y - fitted) / np.sqrt(np.maximum(1 - leverage, 0.1))
        return residuals


@dataclass(frozen=True)
class Weighting:
    """A site's weights."""

    z: Matrix
    """The kept columns, clipped."""
    basis: Matrix
    """Every column."""
    size: float
    """The site's effective size at the reference."""
    arms: tuple[Arm, ...]
    """Treated first."""


def weigh(patients: Patients, model: Model, reference: Reference) -> Weighting:
    """Columns that were not kept are balanced too, at the site's own mean."""
    basis, kept = reference.basis(patients.covariates, model), kept_columns(reference)
    limits = basis_limits(model, reference)
    z = basis.clip(limits.low, limits.high)[:, kept]
    goal = basis.mean(axis=0)
    goal[kept] += within_reach(z, np.zeros(len(kept))) - z.mean(axis=0)
    if model.propensity_model is None:
        chance = penalised_chances(basis, patients.treatment)
    else:
        chance = propensities(patients, model)
    chance, treated = chance.clip(*PROPENSITY_LIMITS), patients.treatment == 1

    numeric = [not model.squares and not model.features[j].indicator for j in kept]
    radii = _radii(z[:, np.array(numeric, bool)])
    arms = tuple(
        _arm(
            basis,
            goal + _rare_levels(int(rows.sum()), model, reference),
            z,
            radii,
            rows,
            share,
        )
        for rows, share in ((treated, chance), (~treated, 1 - chance))
    )
    distance = _distance(z.clip(-STEADY, STEADY))
    return Weighting(z, basis, len(z) / (1 + distance), arms)


def _rare_levels(patients: int, model: Model, reference: Reference) -> Vector:
    """How far beyond the reference an arm of this size aims, in each level that it could lack.

    An arm with nobody of a level gives it no weight. So one that has somebody aims at the share
    over the chance of having anybody, and on average the level gets its share.
    """
    beyond = np.zeros(len(model.basis))
    for j in kept_columns(reference):
        if j < len(model.features) and model.features[j].indicator:
            share = reference.centre[j]
            rarer = min(share, 1 - share)
            more = rarer / (1 - (1 - rarer) ** patients) - rarer
            beyond[j] = np.copysign(more, 0.5 - share) / reference.scale[j]
    return beyond


def _radii(x: Matrix) -> Vector:
    """Each patient's squared distance from the reference, less what is typical, with SD about one.

    Weights that balance many columns on few patients favour the central ones, and the risk of a
    central patient is below the average risk. Balancing this too takes that bias away.
    """
    typical = x.var(axis=0) + np.minimum(np.abs(x.mean(axis=0)), _NEAR) ** 2
    radii: Vector = (x**2 - typical).sum(axis=1) / np.sqrt(2 * max(x.shape[1], 1))
    return radii


def _arm(
    basis: Matrix,
    goal: Vector,
    clipped: Matrix,
    radii: Vector,
    rows: NDArray[np.bool_],
    chance: Vector,
) -> Arm:
    z, radii = basis[rows], radii[rows]
    (n, k), mean = z.shape, z.mean(axis=0)
    design, gap = z - mean, goal - mean
    # Balancing k columns costs k/(n − k) by chance alone, and any real distance costs more.
    # The size is sent, so it sees only the kept columns, within their bounds.
    real = max(_distance(clipped[rows]) - clipped.shape[1] / n, 0) * n / (n + _FEW)
    size = n / (1 + k / max(n - k, n / 2)) / (1 + real)
    cap = min(max(WEIGHTY / np.sqrt(n), _FREE) / np.sqrt(size), max(_LARGEST, 1.5 / n))

    inverse = 1 / chance[rows] / (1 / chance[rows]).sum()
    tilted = calibrated(inverse, design, gap, cap, STANDING_RIDGE + _FEW / n, tilt=True)
    radius = max(1 - _SMALL / n, 0) * (tilted @ radii) - radii.mean()
    columns = np.column_stack([design, radii - radii.mean()])
    weights = calibrated(tilted, columns, np.append(gap, radius), cap, _SLACK / n, tilt=False)
    gram = design.T @ design
    hat = invert(gram + np.diag(_SLACK + 1e-12 * gram.diagonal())) @ design.T
    return Arm(rows, weights, float(cap), size, inverse, design, hat)


def _distance(z: Matrix) -> float:
    """The squared distance of the mean of z from the reference, in its SDs and the network's."""
    mean = z.mean(axis=0)
    covariance = (z - mean).T @ (z - mean) / len(z)
    blend = (covariance + np.diag(1 + 1e-12 * covariance.diagonal())) / 2
    return float(mean @ np.linalg.solve(blend, mean))

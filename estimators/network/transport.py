"""From sums to each unit's estimate for one target, with the covariance of those estimates.

A unit is the target itself, always first, or a source pool. A pool's estimate for a target whose
mean of ψ is τ is τ′θ_a, where θ_a = H⁻¹g_a.
"""

from dataclasses import dataclass

import numpy as np

from estimators.inputs import Array, Matrix, Vector
from estimators.site.fits import damped_inverse, whitening
from estimators.site.layout import Sums


@dataclass(frozen=True)
class Calibration:
    """H of each [unit, part], about its own mean so that only slopes are ever damped."""

    sums: Sums
    white: Matrix
    """Whitens z over the whole network."""
    mass: Array
    mean: Array
    covariance: Array
    precision: Array


@dataclass(frozen=True)
class Transport:
    """Each unit's estimates of both arms' means, on the reference's scale.

    Two units' errors have covariance `shared[k] @ shared[l].T`, through the target's patients,
    and a unit's own patients add `own[k]` to its variance.
    """

    means: Array
    """[part, outcome, unit, arm]."""
    own: Array
    """[outcome, unit, arm, arm]."""
    shared: Array
    """[outcome, unit, arm, z]."""
    patients: Matrix
    """[unit, arm]."""
    sizes: Matrix
    """[unit, arm] Effective sample sizes, as if the steps of weighting were independent."""
    imbalance: Matrix
    """[unit, z] The weighted mean of z less the target's: zero where calibration reaches it."""
    sources_only: int = 0
    """How many of the shared errors, the last ones, every source has and the first unit has not."""
    peers_guide: Matrix | None = None
    """[outcome, arm] The share of its sources' typical variance that is a floor for the first
    unit's. It is all of it, unless theirs is largely noise."""
    skews: Array | None = None
    """Of the first unit's estimates, as `skew.skews` gives them, if its patients are at hand."""
    typical: Array | None = None
    """[outcome, unit, arm] Floors for the variances that choose weights, if sizes say nothing."""
    spreads: Array | None = None
    """[outcome, 2, arm, arm] For a single source, which shows no spread between its hospitals: the
    squared spread as the release measured it, and the SD of that, each as a quadratic form."""


def calibrate(sums: Sums) -> Calibration:
    """Invert every unit's H, once for all targets."""
    total = sums.patients.sum()
    centre = sums.z.sum(axis=0) / total
    white = whitening(sums.z_z.sum(axis=0) / total - np.outer(centre, centre), noise=1e-12)
    mass = sums.h[..., :1, 0]
    mean = sums.h[..., 0, 1:] / mass
    covariance = sums.h[..., 1:, 1:] / mass[..., None] - mean[..., None] * mean[..., None, :]
    return Calibration(sums, white, mass, mean, covariance, _inverse(covariance, white))


def to_population(calibration: Calibration, target: Vector) -> Transport:
    """Every unit's estimate for a fixed population whose mean of z is `target`."""
    sums, gap = calibration.sums, target - calibration.mean
    direction = np.einsum("kpij,kpj->kpi", calibration.precision, gap)
    lead = 1 - (direction * calibration.mean).sum(axis=-1, keepdims=True)
    loadings = np.concatenate([lead, direction], axis=-1) / calibration.mass  # H⁻¹τ
    units, outcomes = sums.u_u.shape[:2]
    by_arm = np.einsum("ab,ki->kabi", np.eye(2), loadings[:, 0]).reshape(units, 1, 2, -1)
    moved = np.einsum("kij,kj->ki", calibration.covariance[:, 0], direction[:, 0])
    distance = (moved * direction[:, 0]).sum(axis=1, keepdims=True)
    return Transport(
        means=np.einsum("kpoai,kpi->poka", sums.g, loadings),
        own=(by_arm @ sums.u_u @ by_arm.swapaxes(-1, -2)).swapaxes(0, 1),
        shared=np.zeros((outcomes, units, 2, 0)),
        patients=sums.patients,
        sizes=_sizes(sums, calibration.mass[:, 0] / (1 + distance)),
        imbalance=moved - gap[:, 0],
    )


def to_first_unit(calibration: Calibration) -> Transport:
    """The first unit's own AIPW estimate, and the other units' estimates for its patients."""
    sums = calibration.sums
    n = sums.patients[0].sum()
    target = sums.z[0] / n
    covariance = sums.z_z[0] / n - np.outer(target, target)
    g, mean = sums.g[:, 0], calibration.mean[:, :1, None]
    cross = (g[..., 1:] - g[..., :1] * mean) / calibration.mass[:, :1, None]
    slopes = (cross @ calibration.precision[:, :1]).swapaxes(0, 1)
    # The anchor's influence splits into its regression on z, which the sources share, and the rest.
    slopes[:, 0] = sums.xi_z[0] / n @ _inverse(covariance, calibration.white)
    shared = slopes @ symmetric_root(covariance) / np.sqrt(n)

    moved, home = to_population(calibration, target), untransported(sums)
    means, own, sizes, imbalance = moved.means, moved.own, moved.sizes, moved.imbalance
    means[:, :, 0], sizes[0], imbalance[0] = home.means[:, :, 0], home.sizes[0], 0
    own[:, 0] = home.own[:, 0] - shared[:, 0] @ shared[:, 0].swapaxes(-1, -2)
    return Transport(means, own, shared, sums.patients, sizes, imbalance)


def untransported(sums: Sums) -> Transport:
    """Each unit's AIPW estimate for its own patients."""
    n = sums.patients.sum(axis=1, keepdims=True)
    units, outcomes = sums.xi_xi.shape[:2]
    return Transport(
        means=sums.phi.transpose(1, 2, 0, 3) / n,
        own=sums.xi_xi.swapaxes(0, 1) / n[..., None] ** 2,
        shared=np.zeros((outcomes, units, 2, 0)),
        patients=sums.patients,
        sizes=_sizes(sums, n),
        imbalance=np.zeros_like(sums.z),
    )


def _sizes(sums: Sums, both_arms: Matrix) -> Matrix:
    """[unit, arm] The part of an effective size that each arm keeps under propensity weights."""
    share = sums.arm_sizes / sums.h[:, 0, :1, 0]
    return np.minimum(both_arms * share, sums.patients)


def _inverse(covariance: Array, white: Matrix) -> Array:
    return white @ damped_inverse(white.T @ covariance @ white) @ white.T


def symmetric_root(covariance: Matrix) -> Matrix:
    """The symmetric square root, which unlike eigenvectors is continuous in the matrix."""
    values, vectors = np.linalg.eigh(covariance)
    root: Matrix = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root

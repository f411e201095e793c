"""One site's fits on the kept columns, and its estimate for any population.

The propensity and outcome models see every covariate. The tilt and the calibration see only the
kept columns, clipped, so that a rare level or a wild value cannot steer the weights.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import Array, Matrix, Model, Patients, Vector
from estimators.reference import Reference
from estimators.releases.noisy.means import pulled_in
from estimators.site.fits import damped_inverse, sample_whitening
from estimators.site.influence import SiteFit, fit_site, influence_blocks
from estimators.site.tilt import effective_size, fit_tilt


@dataclass(frozen=True)
class Limits:
    """The reference's bounds in its own standard units."""

    low: Vector
    high: Vector

    @classmethod
    def of(cls, reference: Reference, columns: slice) -> "Limits":
        """Those of some columns."""
        centre, scale = reference.centre[columns], reference.scale[columns]
        return cls(*((ends[columns] - centre) / scale for ends in (reference.low, reference.high)))

    @property
    def reach(self) -> Vector:
        """The furthest that a value can lie from zero."""
        return np.maximum(np.abs(self.low), np.abs(self.high))


@dataclass(frozen=True)
class Estimated:
    """A site's estimates of every outcome in both arms, for one population."""

    means: Matrix
    """[outcome, arm]."""
    influence: Array
    """[outcome, patient, arm] The error is about the sum of these, which is zero as they stand."""
    load: Vector
    """Each patient's share of the estimate, before the propensity weights."""
    reached: Vector
    """The mean of the kept columns under `load`."""


@dataclass(frozen=True)
class Local:
    """A site's fits, with a tilt on the kept columns."""

    site: SiteFit
    z: Matrix
    """The kept columns, clipped."""

    @property
    def phi(self) -> Array:
        """[outcome, arm, patient] The pseudo-outcomes."""
        return np.array([[arm.pseudo_outcome for arm in arms] for arms in self.site.arms])

    def sizes(self, load: Vector) -> Vector:
        """[arm] Effective sizes under `load` and the propensity weights."""
        size = np.maximum(np.abs(load), 1e-100)  # A tiny site's tilt can leave an arm no weight.
        return np.array([effective_size(size * w) for w in self.site.inverse_weights])

    def for_own_patients(self) -> Estimated:
        """The AIPW estimates."""
        n = len(self.z)
        influence = self._influence(np.zeros(self.site.psi.shape[1]))[0] / n
        return Estimated(self.phi.mean(axis=2), influence, np.full(n, 1 / n), self.z.mean(axis=0))

    def for_population(self, loadings: Vector) -> Estimated:
        """θ = Σ load · φ: the tilted estimate, calibrated with the site's own slopes."""
        load = self.load(loadings)
        return Estimated(self.phi @ load, self._influence(loadings)[1], load, load @ self.z)

    def load(self, loadings: Vector) -> Vector:
        """Each patient's weight. They sum to one."""
        return self.site.tilt.weights * (self.site.psi @ loadings)

    def loadings(self, point: Vector) -> Vector:
        """H⁻¹τ, whose `load` takes the mean of z to `point` as far as that is within reach."""
        omega, scores = self.site.tilt.weights, self.site.tilt.scores
        shares, (_, white) = omega / omega.sum(), sample_whitening(self.z)
        gap = (within_reach(self.z, point) - shares @ self.z) @ white
        direction = white @ damped_inverse((scores.T * shares) @ scores) @ gap
        lead = 1 - direction @ (shares @ self.site.psi[:, 1:])
        loadings: Vector = np.append(lead, direction) / omega.sum()
        return loadings

    def _influence(self, loadings: Vector) -> tuple[Array, Array]:
        """[outcome, patient, arm] On Σφ, and on `loadings` times the tilted moments."""
        found = np.zeros((2, len(self.site.arms), len(self.z), 2))
        for outcome in range(len(self.site.arms)):
            for rows, xi, u in influence_blocks(self.site, outcome):
                found[:, outcome, rows] = xi, u.reshape(len(u), 2, -1) @ loadings
        found -= found.mean(axis=2, keepdims=True)
        return found[0], found[1]


def basis_limits(model: Model, reference: Reference) -> Limits:
    """For every basis column."""
    return Limits.of(reference, slice(len(model.basis)))


def outcome_limits(model: Model, reference: Reference) -> Limits:
    """For every outcome."""
    return Limits.of(reference, slice(len(model.basis), None))


def kept_columns(reference: Reference) -> list[int]:
    """The positions in the basis of the columns that enter the network's sums."""
    return [j for j, kept in enumerate(reference.kept) if kept]


def bound(patients: Patients, model: Model, reference: Reference) -> Patients:
    """The patients whom the sums describe: outcomes top-coded, and wild covariates pulled in.

    One arm's outcome model would carry a wild covariate of the other arm into the sums whole.
    Clipping a whole tail would leave confounding, so only the few most extreme values are moved,
    and only as far as the reference's bounds.
    """
    low, high, x = reference.low, reference.high, patients.covariates
    ordered, pulled = np.sort(x, axis=0), pulled_in(len(x))
    floor = np.minimum(low[: x.shape[1]], ordered[pulled])
    ceiling = np.maximum(high[: x.shape[1]], ordered[-1 - pulled])
    outcomes = patients.outcomes.clip(low[len(model.basis) :], high[len(model.basis) :])
    return Patients(x.clip(floor, ceiling), patients.treatment, outcomes)


def fit_local(patients: Patients, model: Model, reference: Reference) -> Local:
    """Fit the models, and tilt as near to the reference as the site's patients vary."""
    limits = basis_limits(model, reference)
    z = reference.basis(patients.covariates, model).clip(limits.low, limits.high)
    z = z[:, kept_columns(reference)]
    tilted = z - within_reach(z, np.zeros(z.shape[1]))
    site = fit_site(patients, model, reference, fit_tilt(tilted, exact=False))
    return Local(replace(site, psi=np.column_stack([np.ones(len(z)), tilted])), z)


def within_reach(z: Matrix, point: Vector) -> Vector:
    """`point`, less its distance in directions where the site has a sliver of the variance.

    The reference is noisy and rounded, so between two nearly collinear columns it can lie far
    from every patient.
    """
    mean = z.mean(axis=0)
    covariance = (z - mean).T @ (z - mean) / len(z)
    reached: Vector = mean + covariance @ damped_inverse(covariance) @ (point - mean)
    return reached

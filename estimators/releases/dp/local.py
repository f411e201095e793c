"""One site's estimates: each arm's mean at the reference, and its slope on each kept covariate.

They are the regression of the pseudo-outcomes φ on ψ = (1, z). Nothing here needs a bound of its
own, since no table can take a curve past the mechanism's.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import Array, Matrix, Model, Patients, Vector
from estimators.reference import Reference
from estimators.site.fits import invert
from estimators.site.influence import SiteFit, fit_site, influence_blocks
from estimators.site.tilt import effective_size, fit_tilt

_PRIOR_PATIENTS = 1.0
"""The slopes' prior is worth this many patients. A covariate that does not vary at a site then has
a slope of zero with a wide curve, and hardly counts."""


@dataclass(frozen=True)
class Local:
    """A site's fits, in the reference's units."""

    site: SiteFit
    coefficients: Array
    """[outcome, arm, ψ] On the kept columns, after the mean at the reference."""
    covariance: Array
    """[outcome, arm, ψ, arm, ψ]."""
    means: Matrix
    """[outcome, arm] The AIPW estimates for its own patients."""
    influence: Array
    """[outcome, patient, arm] On those."""

    @property
    def z(self) -> Matrix:
        """The kept columns."""
        return self.site.psi[:, 1:]

    @property
    def sizes(self) -> Vector:
        """[arm] Effective sizes under the propensity weights."""
        return np.array([effective_size(weights) for weights in self.site.inverse_weights])

    def contrast(self, outcome: int, arms: Vector) -> tuple[Vector, Matrix]:
        """The coefficients of a combination of the arms, and their covariance."""
        covariance = np.einsum("a,aibj,b->ij", arms, self.covariance[outcome], arms)
        return arms @ self.coefficients[outcome], covariance


def fit_local(patients: Patients, model: Model, reference: Reference) -> Local:
    """Fit the models on every covariate, and regress on the kept ones."""
    z = reference.basis(patients.covariates, model)[:, np.flatnonzero(reference.kept)]
    n, psi = len(z), np.column_stack([np.ones(len(z)), z])
    # With no tilt, `influence_blocks` gives the influence on the regression's normal equations.
    level = fit_tilt(z - z.mean(axis=0), exact=False)
    level = replace(level, bread=np.zeros_like(level.bread))
    site = replace(fit_site(patients, model, reference, level), psi=psi)
    prior = np.diag(np.append(0, np.full(z.shape[1], _PRIOR_PATIENTS)))
    bread = invert(psi.T @ psi + prior)
    phi = np.array([[arm.pseudo_outcome for arm in arms] for arms in site.arms])

    influence = np.zeros((len(phi), n, 2))
    covariance = np.zeros((len(phi), 2, len(bread), 2, len(bread)))
    for index, outcome in enumerate(model.outcomes):
        for rows, xi, u in influence_blocks(site, index):
            moves = u.reshape(len(u), 2, -1) @ bread
            influence[index, rows] = xi / n
            covariance[index] += np.tensordot(moves, moves, (0, 0))
        for a in (0, 1):
            # An arm with no events would otherwise claim to know everything.
            weights = site.inverse_weights[a]
            unseen = outcome.binary * n / effective_size(weights) ** 2
            unknown = phi[index, a].var() * prior + unseen * psi.T @ psi
            covariance[index, a, :, a] += bread @ unknown @ bread
    influence -= influence.mean(axis=1, keepdims=True)
    return Local(site, phi @ psi @ bread, covariance, phi.mean(axis=2), influence)

"""Pseudo-outcomes φ_a = m_a + 1(A=a)(Y − m_a)/π_a, and the influence of sums of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.inputs import Matrix, Model, Patients, Vector
from estimators.reference import Reference
from estimators.site.crossfit import as_fit, outcome_means, propensities
from estimators.site.fits import Fit, damped_inverse, fit_linear, fit_logistic, whitened_design
from estimators.site.tilt import Tilt, fit_tilt

PROPENSITY_LIMITS = (0.01, 0.99)
_LARGEST_LEVERAGE = 0.9
_BLOCK = 16_384


@dataclass(frozen=True)
class Arm:
    """One outcome's model in one arm."""

    fit: Fit
    residual: Vector
    """Y − m_a in the arm, and zero outside it."""
    pseudo_outcome: Vector


@dataclass(frozen=True)
class SiteFit:
    """Everything fitted at one site."""

    psi: Matrix
    """ψ = (1, z)."""
    treatment: Vector
    propensity: Fit
    inverse_weights: Matrix
    """1(A=a)/π_a with π clipped, one row an arm."""
    clipped: Vector
    tilt: Tilt
    arms: tuple[tuple[Arm, Arm], ...]
    """One pair an outcome."""


def fit_site(
    patients: Patients, model: Model, reference: Reference, tilt: Tilt | None = None
) -> SiteFit:
    """Fit the propensity, each outcome in each arm, and the `tilt` unless one is given."""
    z = reference.basis(patients.covariates, model)
    treatment = patients.treatment
    if model.propensity_model is None:
        propensity = fit_logistic(whitened_design(z, z), treatment, np.ones(len(z)))
    else:
        propensity = as_fit(whitened_design(z, z), propensities(patients, model))
    chance = propensity.mean.clip(*PROPENSITY_LIMITS)
    members = np.array([treatment, 1 - treatment])
    inverse_weights = members / np.array([chance, 1 - chance])
    designs = [whitened_design(z, z[member > 0]) for member in members]

    outcomes = reference.outcomes(patients.outcomes).T

    def arm(a: int, index: int) -> Arm:
        y, place = outcomes[index], index - len(outcomes)
        if model.outcome_model is None:
            return fit_arm(designs[a], y, inverse_weights[a], model.outcomes[index].binary)
        means = outcome_means(patients, model, index, members[a]) - reference.centre[place]
        return _arm(as_fit(designs[a], means / reference.scale[place]), y, inverse_weights[a])

    return SiteFit(
        psi=np.concatenate([np.ones((len(z), 1)), z], axis=1),
        treatment=treatment,
        propensity=propensity,
        inverse_weights=inverse_weights,
        clipped=(chance != propensity.mean).astype(float),
        tilt=tilt or fit_tilt(z, exact=model.exact_tilt),
        arms=tuple((arm(0, index), arm(1, index)) for index in range(len(outcomes))),
    )


def fit_arm(design: Matrix, y: Vector, inverse_weights: Vector, binary: bool) -> Arm:
    """One outcome's model in the arm whose patients have these weights."""
    members = (inverse_weights > 0).astype(float)
    return _arm((fit_logistic if binary else fit_linear)(design, y, members), y, inverse_weights)


def _arm(fit: Fit, y: Vector, inverse_weights: Vector) -> Arm:
    residual = (inverse_weights > 0) * (y - fit.mean)
    return Arm(fit, residual, fit.mean + inverse_weights * residual)


def influence_blocks(site: SiteFit, outcome: int) -> Iterator[tuple[slice, Matrix, Matrix]]:
    """Each patient's influence, a block of rows at a time: (rows, ξ, u), treated arm first.

    ξ is the influence on Σφ_a, and u that on Σ ωψ(φ_a − ψ′θ_a). Each has a first-order term for
    the outcome model and the propensity, and u one for the tilt. Residuals are divided by
    √(1 − leverage), because a small site's own fit makes them too small.
    """
    for (rows, treated), (_, control) in zip(
        _arm_blocks(site, outcome, 0), _arm_blocks(site, outcome, 1), strict=True
    ):
        xi = np.concatenate([treated[:, :1], control[:, :1]], axis=1)
        yield rows, xi, np.concatenate([treated[:, 1:], control[:, 1:]], axis=1)


def _arm_blocks(site: SiteFit, outcome: int, a: int) -> Iterator[tuple[slice, Matrix]]:
    arm, psi, tilt, propensity = site.arms[outcome][a], site.psi, site.tilt, site.propensity
    weight, omega = site.inverse_weights[a], tilt.weights
    gap = _calibration_residual(tilt, arm.pseudo_outcome)

    def derivative(design: Matrix, change: Vector) -> Matrix:
        """How the sums (Σφ, Σωψφ) move when φ_i moves by change_i · design_i."""
        return np.column_stack([change @ design, (design.T * (change * omega)) @ psi])

    by_outcome = arm.fit.bread @ derivative(arm.fit.design, (1 - weight) * arm.fit.slope)
    weight_slope = (1 if a else -1) * weight**2 * propensity.slope * (1 - site.clipped)
    by_propensity = propensity.bread @ derivative(propensity.design, weight_slope * arm.residual)
    by_tilt = tilt.bread @ ((tilt.scores.T * (omega * gap)) @ psi)

    residual = arm.residual / np.sqrt(1 - np.minimum(arm.fit.leverage, _LARGEST_LEVERAGE))
    correction = weight * (residual - arm.residual)
    own = arm.pseudo_outcome + correction - arm.pseudo_outcome.sum() / len(psi)
    tilted = omega * (gap + correction)
    surprise = site.treatment - propensity.mean
    for start in range(0, len(psi), _BLOCK):
        rows = slice(start, start + _BLOCK)
        values = arm.fit.design[rows] @ by_outcome * residual[rows, None]
        values += propensity.design[rows] @ by_propensity * surprise[rows, None]
        values[:, 0] += own[rows]
        values[:, 1:] += psi[rows] * tilted[rows, None]
        values[:, 1:] -= tilt.scores[rows] @ by_tilt * omega[rows, None]
        yield rows, values


def _calibration_residual(tilt: Tilt, phi: Vector) -> Vector:
    """φ − ψ′θ, for the site's own ω-weighted regression of φ on ψ."""
    shares = tilt.weights / tilt.weights.sum()
    weighted = tilt.scores.T * shares
    slopes = damped_inverse(weighted @ tilt.scores) @ (weighted @ phi)
    residual: Vector = phi - shares @ phi - tilt.scores @ slopes
    return residual

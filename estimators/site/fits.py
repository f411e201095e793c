"""A site's working models: least squares, and logistic regression that survives separation.

Every fit works in whitened coordinates, so that no result or penalty depends on the units, origin
or order of the covariates, and constant or collinear columns drop out.
"""

from dataclasses import dataclass

import numpy as np

from estimators.inputs import Array, Matrix, Vector

_COLLINEAR = 1e-8
_SLIVER = 0.01
_SEPARATION_RIDGE = 4.0  # A normal prior with SD 1/2 on the log odds ratio for one SD.
_UNBOUNDED = 1e7  # A coefficient with this variance is on its way to infinity.
_NEWTON_STEPS = 50
_CONVERGED = 1e-7  # Convergence is quadratic: after a step this small, only rounding is left.


@dataclass(frozen=True)
class Fit:
    """A regression fitted on some patients and evaluated on all."""

    design: Matrix
    mean: Vector
    slope: Vector
    """The derivative of the mean in the linear predictor."""
    bread: Matrix
    """The inverse of the information matrix."""
    leverage: Vector
    """Zero for patients outside the fit."""
    penalised: bool = False


def invert(matrix: Matrix) -> Matrix:
    """The inverse, typed as the double-precision matrix that it is."""
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)


def damped_inverse(covariance: Array) -> Array:
    """The inverse of each covariance in a stack, given in coordinates that whiten a wider sample.

    It is exact unless a direction keeps under 1% of that sample's variance. Below that it fades
    to zero, so nothing is extrapolated from a sliver of data and no threshold meets rounding.
    """
    values, vectors = np.linalg.eigh(covariance)
    inverted = values / np.maximum(values, _SLIVER) ** 2
    result: Array = (vectors * inverted[..., None, :]) @ vectors.swapaxes(-1, -2)
    return result


def whitening(covariance: Matrix, noise: float) -> Matrix:
    """A map W with W′ covariance W = I. Columns with variance under `noise` are left out."""
    variance = covariance.diagonal()
    scale = (variance > noise) / np.sqrt(np.maximum(variance, noise))
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    kept = values > _COLLINEAR
    transform: Matrix = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return transform


def sample_whitening(z: Matrix) -> tuple[Vector, Matrix]:
    """The mean and map for which (z − mean) @ map has identity covariance."""
    mean = z.sum(axis=0) / len(z)
    centred = z - mean
    return mean, whitening(centred.T @ centred / len(z), noise=1e-16)


def whitened_design(z: Matrix, fitted_on: Matrix) -> Matrix:
    """An intercept beside z, in coordinates that whiten the rows `fitted_on`."""
    mean, transform = sample_whitening(fitted_on)
    design = np.ones((len(z), 1 + transform.shape[1]))
    design[:, 1:] = (z - mean) @ transform
    return design


def fit_linear(design: Matrix, y: Vector, included: Vector) -> Fit:
    """Least squares on the patients for whom `included` is 1."""
    bread = invert((design.T * included) @ design)
    mean = design @ (bread @ ((included * y) @ design))
    return Fit(design, mean, np.ones(len(y)), bread, included * _quadratic(design, bread))


def fit_logistic(design: Matrix, y: Vector, included: Vector) -> Fit:
    """Maximum likelihood where it exists, and a ridge on the slopes where it does not."""
    rows = included > 0
    x, events = design[rows], y[rows]
    if events.min() == events.max():
        zeros = np.zeros(len(y))
        return Fit(design, zeros + events[0], zeros, np.zeros((x.shape[1],) * 2), zeros)
    coefficients, bread, converged = _newton(x, events, 0.0)
    if not converged:
        coefficients, bread, _ = _newton(x, events, _SEPARATION_RIDGE)
    mean = expit(design @ coefficients)
    slope = mean * (1 - mean)
    leverage = included * slope * _quadratic(design, bread)
    return Fit(design, mean, slope, bread, leverage, penalised=not converged)


def penalised_chances(z: Matrix, y: Vector) -> Vector:
    """A logistic fit that always has the ridge, so that no patient can tip it into separation.

    z must be standardised already, by scales that do not depend on these patients.
    """
    design = np.column_stack([np.ones(len(z)), z - z.mean(axis=0)])
    return expit(design @ _newton(design, y, _SEPARATION_RIDGE)[0])


def _newton(x: Matrix, y: Vector, ridge: float) -> tuple[Vector, Matrix, bool]:
    """Coefficients, inverse information, and whether the likelihood has a maximum."""
    penalty = ridge * np.eye(x.shape[1])
    penalty[0, 0] = 0.0
    guard = 1e-12 * np.eye(x.shape[1])  # Keeps the information invertible under separation.
    coefficients = np.zeros(x.shape[1])
    coefficients[0] = np.log(y.sum() / (len(y) - y.sum()))
    for _ in range(_NEWTON_STEPS):
        mean = expit(x @ coefficients)
        bread = invert((x.T * (mean * (1 - mean))) @ x + penalty + guard)
        step = bread @ ((y - mean) @ x - penalty @ coefficients)
        if bread.max() > _UNBOUNDED:
            break
        # Full steps overshoot when events are rare and a covariate picks them out.
        coefficients += step * (4 / max(4, (x @ step * (1 - 2 * y)).max()))
        if step @ step < _CONVERGED**2:
            return coefficients, bread, True
    return coefficients, bread, False


def expit(predictor: Vector) -> Vector:
    """The logistic function, with no overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * predictor)


def _quadratic(design: Matrix, bread: Matrix) -> Vector:
    result: Vector = np.einsum("ij,ij->i", design @ bread, design)
    return result

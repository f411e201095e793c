"""What other hospitals' sums predict for each of this hospital's patients.

The sums give a line, θ + b′(z − z₀): the least-squares fit to the peers' patients. A risk follows a
curve, and far from z₀ the line falls short of it. One logistic model has that very line as its own
least-squares fit, and finding it takes only the shape of the peers' covariates. The hospital's own
patients, moved to z₀, stand in for that. So the bend costs no further sum.

With p that model and Lp its line, the prediction is θ + b′(z − z₀) + p(z) − Lp(z). For a hospital
like its peers, the last two terms average to zero.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.site.fits import expit, invert, sample_whitening
from estimators.site.tilt import fit_tilt

Link = Literal["identity", "logit", "log"]

_PEERS_SD = 2.0**-0.25, 2.0**0.125
"""In the reference's scales, where a peer's own SD of a numeric covariate lies. The scale is
rounded to a quarter of a doubling, and also holds the differences between hospitals."""

_RIDGE = 0.02
"""Of the information. Noise can give a line that no risk could have, and this keeps the curve
finite. It takes about 4% off a bend; halved or doubled, 2% or 8%."""

_NEWTON_STEPS = 50
_FLAT = 1e-4  # A mean this close to its limit has no curve to find.


@dataclass(frozen=True)
class Lines:
    """The peers' slopes, on the reference's scale."""

    slopes: Array
    """[outcome, arm, z]."""
    covariance: Array
    """[outcome, arm, z, z]. The arms count as independent."""
    origin: Vector
    """z₀: the mean of z at which the peers' estimates hold."""


@dataclass(frozen=True)
class Prediction:
    """One outcome in one arm, for each patient."""

    values: Vector
    bend: Vector
    """The part of `values` that the line lacks."""
    gradient: Matrix
    """[patient, 1 + z] The derivative of `values` in θ, then in b."""
    shape: Matrix
    """[1 + z, 1 + z] The covariance of θ and b under the curve, up to a factor."""

    def errors(self, rows: Vector, sd: float, covariance: Matrix) -> tuple[float, float]:
        """For the sum of `rows` · `values`: the factor on θ's error, and the variance beyond that.

        θ has this `sd`, and b this `covariance`. A risk varies most where it is highest, which
        correlates them. The sums do not show that, so it is taken from the curve where it adds.
        """
        gradient = rows @ self.gradient
        level, slopes = float(gradient[0]), gradient[1:]
        variance = max(float(slopes @ covariance @ slopes), 0.0)
        scale = np.sqrt(max(self.shape[0, 0] * (slopes @ self.shape[1:, 1:] @ slopes), 1e-100))
        correlation = np.clip(level * (self.shape[0, 1:] @ slopes) / scale, 0, abs(level))
        return level, variance + 2 * float(correlation) * sd * float(np.sqrt(variance))


class Curves:
    """Predictions for the patients whose basis is `z`, from lines about `origin`."""

    def __init__(self, z: Matrix, origin: Vector, model: Model) -> None:
        self._psi = np.column_stack([np.ones(len(z)), z - origin])
        self._straight = bool(model.squared)  # Squares already give the line a bend.
        numeric = [j for j, feature in enumerate(model.features) if not feature.indicator]
        moved, centred = z - origin, z[:, numeric] - z[:, numeric].mean(axis=0)
        sd = np.maximum(centred.std(axis=0), 1e-6)
        moved[:, numeric] = centred * sd.clip(*_PEERS_SD) / sd
        # An indicator cannot be moved, so the patients are weighted to the peers' share of it.
        weights = fit_tilt(moved, exact=False).weights
        self._shares = weights / weights.sum()
        # Directions in which this hospital's patients do not vary stay straight.
        self._mean, white = self._shares @ moved, sample_whitening(moved)[1]
        self._design = np.column_stack([np.ones(len(z)), (moved - self._mean) @ white])
        self._own = np.column_stack([np.ones(len(z)), (z - origin - self._mean) @ white])
        stand_ins = np.column_stack([np.ones(len(z)), moved])
        weighted = self._design.T * self._shares
        self._gram, self._cross = weighted @ self._design, weighted @ stand_ins
        self._precision = invert(self._gram + 1e-9 * np.eye(len(self._gram)))
        self._lift = np.eye(self._psi.shape[1], len(self._gram))
        self._lift[1:, 1:], self._lift[0, 1:] = white, -self._mean @ white

    def predict(self, level: float, slopes: Vector, link: Link) -> Prediction:
        """The prediction of the line `level` + `slopes`′(z − z₀), bent under `link`."""
        line = np.append(level, slopes)
        straight, moments = self._psi @ line, self._cross @ line
        mean, ceiling = moments[0], 1 - _FLAT if link == "logit" else np.inf
        if link == "identity" or self._straight or not _FLAT < mean < ceiling:
            return Prediction(straight, np.zeros(len(straight)), self._psi, np.eye(len(line)))
        beta, information, penalty = self._fit(moments, link)
        curve, slope = _curve(self._own @ beta, link)
        projected = self._own @ self._precision
        bend = curve - projected @ (moments - penalty @ beta)
        by_beta = slope[:, None] * self._own - projected @ information
        gradient = self._psi + by_beta @ invert(information + penalty) @ self._cross
        sandwich = self._lift @ self._precision
        return Prediction(straight + bend, bend, gradient, sandwich @ information @ sandwich.T)

    def _fit(self, moments: Vector, link: Link) -> tuple[Vector, Matrix, Matrix]:
        """The coefficients whose curve has these `moments`, with its information and penalty."""
        design, mean = self._design, moments[0]
        beta = np.zeros(design.shape[1])
        beta[0] = np.log(mean / (1 - mean) if link == "logit" else mean)
        penalty = _RIDGE * _curve(beta[:1], link)[1] * np.diag(np.arange(len(beta)) > 0)
        for _ in range(_NEWTON_STEPS):
            curve, slope = _curve(design @ beta, link)
            information = (design.T * (self._shares * slope)) @ design
            score = moments - (self._shares * curve) @ design - penalty @ beta
            step = invert(information + penalty + 1e-12 * np.eye(len(beta))) @ score
            if step @ step < 1e-20:
                break
            beta += step * (2 / max(2, np.abs(design @ step).max()))
        return beta, information, penalty


def _curve(predictor: Vector, link: Link) -> tuple[Vector, Vector]:
    """The mean, and its derivative."""
    if link == "log":
        mean = np.exp(np.minimum(predictor, 50))
        return mean, mean
    mean = expit(predictor)
    return mean, mean * (1 - mean)

"""How skewed a hospital's own estimates are. This stays at home.

With a long tail, a sample that lacks the large values has both a low mean and a low standard error,
and the usual interval then lies below the truth. The remedy needs the skewness of the estimate.
"""

from collections.abc import Callable

import numpy as np

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.site.influence import SiteFit

_CONTRASTS = np.array([[1.0, 0.0, 1.0], [0.0, 1.0, -1.0]])
"""[arm, estimand] Treated, control and the effect."""

_EVIDENT = 3.0
"""Standard errors of a normal sample's skewness. Short of that an outcome counts as symmetric, and
keeps the usual interval."""


def skews(site: SiteFit, model: Model, load: Vector, influence: Callable[[int], Matrix]) -> Array:
    """[outcome, estimand, side] The skewness of Σ load · φ towards low values, and towards high.

    `influence` gives one outcome's values as [patient, arm]. Their own skewness is lowest in just
    the samples that miss the tail. So it is set beside that of one shape of residual, learned from
    both arms together, and each side takes the larger. A binary outcome's are zero.
    """
    found = np.zeros((len(model.outcomes), _CONTRASTS.shape[1], 2))
    for index, (outcome, arms) in enumerate(zip(model.outcomes, site.arms, strict=True)):
        residuals = arms[0].residual + arms[1].residual
        if outcome.binary or residuals.std() < 1e-9:
            continue
        shape = _of_sum(residuals[:, None])[0] * np.sqrt(len(residuals))
        if abs(shape) > _EVIDENT * np.sqrt(6 / len(residuals)):
            values = influence(index)
            seen = _of_sum((values - values.mean(axis=0)) @ _CONTRASTS)
            modelled = shape * _of_sum((load * site.inverse_weights).T @ _CONTRASTS)
            sides = -np.minimum(seen, modelled), np.maximum(seen, modelled)
            found[index] = np.column_stack(sides).clip(0)
    return found


def _of_sum(terms: Matrix) -> Vector:
    """Σx³ / (Σx²)^1.5 of each column: the skewness of a sum of independent terms like these."""
    skewness: Vector = (terms**3).sum(axis=0) / np.maximum((terms**2).sum(axis=0), 1e-100) ** 1.5
    return skewness

"""Capped calibration: the weights nearest to given ones that take the mean of z towards a goal.

This is Deville and Särndal's calibration with bounds, and a ridge in place of the constraint. The
problem is convex and always has a solution, so the weights change continuously with the patients,
whether or not the goal can be reached.
"""

import numpy as np

from estimators.inputs import Matrix, Vector

_NEWTON_STEPS = 60
_HALVINGS = 60


def calibrated(
    base: Vector, z: Matrix, goal: Vector, cap: float, ridge: float, *, tilt: bool
) -> Vector:
    """Weights within ±`cap` that sum to one. Their mean of z falls short of `goal` by `ridge` · λ.

    For η = λ₀ + λ′z, they are base · exp(η) for a `tilt`, or else base + η/n, and then capped.
    Newton's method finds λ by minimising the dual.
    """
    n = len(base)
    psi, wanted = np.column_stack([np.ones(n), z]), np.append(1.0, goal)
    penalty = np.append(0.0, np.full(len(goal), ridge))
    start, ceiling = (np.log(base), np.log(cap)) if tilt else (base, cap)

    def at(coefficients: Vector) -> tuple[float, Vector, Vector]:
        """The dual, the weights, and their derivatives in η."""
        if tilt:
            free = start + psi @ coefficients
            held = np.minimum(free, ceiling)
            weights = np.exp(held)
            dual, slope = weights @ (1 + free - held), weights * (free == held)
        else:
            free = start + psi @ coefficients / n
            weights = free.clip(-ceiling, ceiling)
            dual, slope = n * weights @ (free - weights / 2), (free == weights) / n
        return dual - wanted @ coefficients + penalty @ coefficients**2 / 2, weights, slope

    coefficients = np.zeros(len(wanted))
    dual, weights, slope = at(coefficients)
    for _ in range(_NEWTON_STEPS):
        score = wanted - weights @ psi - penalty * coefficients
        if score @ score < 1e-24:
            break
        curvature = (psi.T * slope) @ psi
        # The small terms keep it invertible when every weight is capped, or a column is vast.
        curvature += np.diag(penalty + 1e-6 / n + 1e-12 * curvature.diagonal())
        step = np.linalg.solve(curvature, score)
        for _ in range(_HALVINGS):
            if (tried := at(coefficients + step))[0] <= dual + 1e-12 * (1 + abs(dual)):
                break
            step /= 2
        coefficients += step
        dual, weights, slope = tried
    return weights

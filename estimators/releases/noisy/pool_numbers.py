"""Round 2 at a site, for its pool: w, the arms' sizes, and for each outcome wθ and w²V.

θ is the site's estimate at the reference, V its covariance, and w its weight. One patient's
outcome y moves θ by γ · Δy. The noise on θ is at least one patient's contribution: the furthest
that any patient could move it, over `LARGEST_MOVE`. That does not depend on the outcomes, so no
outlier shows as a leap in the noise, and it follows the cap on γ, so no rare patient does.

The arms have different patients, so V's covariance is zero, and its place carries only noise.
"""

import numpy as np

from estimators.inputs import Matrix, Model, Vector
from estimators.releases.interface import Numbers
from estimators.releases.noisy.blur import (
    LARGEST_MOVE,
    SAMPLING_SHARE,
    added,
    blurred_sizes,
    joined,
    weighted,
)
from estimators.releases.noisy.fields import upper
from estimators.releases.noisy.local import Limits
from estimators.releases.noisy.weighting import Weighting

_LEAP = 1.5
"""The noise allows for a weight of the cap over this, even if nobody has one. A patient who comes
to have the cap then raises V by 1.25 squared contributions, and by their own influence."""

_CAP = 2.0
"""In contributions: the most that one patient's influence counts for in V. That is the weightiest
patient, at just over half the outcome's range from their fitted value."""

V_NOISE = _CAP**2 / 2
"""In squared contributions. One patient's own influence then moves V by at most 2 SDs, and what
they move through the fits is allowed as much again."""


def pool_numbers(
    site: Weighting,
    y: Matrix,
    model: Model,
    limits: Limits,
    weight: float,
    share: float,
    draws: Vector,
) -> Numbers:
    """The site's part in its pool's sum, from standardised, top-coded outcomes `y`.

    `share` is its `sampling_share`. The first draw is the weight's.
    """
    binary = [outcome.binary for outcome in model.outcomes]
    # An event is a whole range from its fitted value, and must count in V in full. It also counts
    # for at least one over the arm's effective size.
    per_weight = np.where(binary, 1 / _CAP, (limits.high - limits.low) / LARGEST_MOVE)
    theta, reach = np.zeros((2, len(binary), 2))
    sampling = np.zeros((len(binary), 2, 2))
    for a, arm in enumerate(site.arms):
        theta[:, a] = arm.weights @ y[arm.rows]
        reach[:, a] = per_weight * max(np.abs(arm.weights).max(), arm.cap / _LEAP)
        reach[binary, a] = np.maximum(reach[binary, a], 1 / arm.size)
        influence = np.abs(arm.weights[:, None] * arm.residuals(y[arm.rows]))
        sampling[:, a, a] = (np.minimum(influence, _CAP * reach[:, a]) ** 2).sum(axis=0)
    sd = np.maximum(share * np.sqrt(sampling.diagonal(axis1=1, axis2=2)), reach)
    v = sampling + sd[:, None] ** 2 * np.eye(2)
    # Added, not a factor, which would leave a covariance near zero almost exact.
    root = np.sqrt(v.diagonal(axis1=1, axis2=2))
    v_sd = np.maximum(SAMPLING_SHARE * _outer(root), V_NOISE * _outer(reach))

    size_draws, theta_draws, v_draws = np.split(draws, [3, 3 + sd.size])
    shrunk, sizes = min(1.0, weight / site.size), np.array([arm.size for arm in site.arms])
    return joined(
        [
            blurred_sizes(np.append(weight, shrunk * sizes), size_draws),
            weighted(added(theta.ravel(), sd.ravel(), theta_draws), weight, draws[0]),
            weighted(added(upper(v).ravel(), upper(v_sd).ravel(), v_draws), weight, draws[0], 2),
        ]
    )


def _outer(values: Matrix) -> Matrix:
    return values[:, :, None] * values[:, None, :]

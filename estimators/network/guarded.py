"""The `guarded` interval, which holds for a target however unlike its peers it is.

It is a FAB interval (Yu and Hoff, Biometrika 2018): the values θ that a 5% test of the target's own
estimate y does not reject. Each test splits its 5% between the tails so as to reject most of what
the peers predict. Whatever they predict, the test has its level, so wrong peers cost only length.

That needs a split that is independent of t = (y − θ)/se. The peers' prediction c shares some of the
target's errors, and moves by a share ρ of a move in y, so the test holds c − ρy fixed. If m is the
predicted density of c − y, the likelihood ratio at any other value t′ is then

    L(t′) = m(c − y + (1 − ρ) se (t − t′)) / φ(t′).

L is convex, so the best test accepts a range with 95% of φ and equal L at both ends. So θ is an end
of the interval where L(t) = L(t′), for the t′ that leaves 95% between the two.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from estimators.inputs import Array, Vector
from estimators.network.shrinkage import NORMAL_QUANTILE

LEVEL = 0.05

_SPLITS = 1 / (1 + np.exp(np.linspace(-6, 6, 65)))
"""The shares of the 5% that a test may give one tail. Any range keeps the level. This one keeps
each end between 1.65 and 3.7 standard errors from the estimate."""
_NEAR = np.array([NormalDist().inv_cdf(1 - LEVEL * split) for split in _SPLITS])
_FAR = -_NEAR[::-1]

_LONG_TAIL = 0.5
"""The skewness at which the first Edgeworth term, γ(2z² + 1)φ(z)/6, is about as large as the 5% of
a one-sided test itself, so that a first-order correction can no longer be relied on."""


@dataclass(frozen=True)
class Forecast:
    """c − y as a mixture of normals, in the target's standard errors.

    Each component has its own c, and so its own `gaps` as they turned out.
    """

    mass: Vector
    gaps: Vector
    variances: Vector
    followed: float = 0.0
    """ρ, the regression of c's error on y's."""

    def log_density(self, moves: Array) -> Array:
        """log m, had y been lower by each of `moves`."""
        gaps = self.gaps + (1 - self.followed) * moves[..., None]
        terms = np.log(self.mass / np.sqrt(self.variances)) - gaps**2 / (2 * self.variances)
        top = terms.max(axis=-1)
        density: Array = top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))
        return density


def fab_interval(forecast: Forecast) -> Vector:
    """Both ends, in standard errors from the target's own estimate."""
    moves = np.outer([1, -1], _NEAR - _FAR)
    margins = forecast.log_density(moves) - forecast.log_density(np.zeros(1))
    below, above = map(_last_accepted, margins + (_FAR**2 - _NEAR**2) / 2)
    return np.array([-below, above])


def studentised(ends: Vector, freedom: float) -> Vector:
    """The same tail probabilities, for a standard error with this many degrees of freedom."""
    from scipy.special import ndtr, stdtrit

    return np.asarray(stdtrit(freedom, ndtr(ends)), dtype=np.float64)


def stretched(ends: Vector, skews: Vector) -> Vector:
    """Both ends of an interval in standard errors, moved out for the skewness γ towards each.

    If the truth lay u standard errors along the tail, the estimate's variance would be 1 + γu times
    the one that was seen. An end at z therefore moves to where u² = z²(1 + γu), as a score
    interval's does. Neither end moves in, because γ is itself uncertain.

    What that leaves uncorrected is all on the tail's side, and an ordinary interval makes up for it
    on the other. So the longer the tail, the less of the peers' shortening its side keeps.
    """
    z = np.abs(ends)
    z = z + np.minimum(skews / _LONG_TAIL, 1) * np.maximum(NORMAL_QUANTILE - z, 0)
    half = z * skews / 2
    moved: Vector = np.sign(ends) * z * (half + np.hypot(half, 1))
    return moved


def _last_accepted(margins: Vector) -> float:
    """The largest t at which log L(t′) − log L(t) is not negative. Gaps before it are filled."""
    (accepted,) = np.nonzero(margins >= 0)
    if len(accepted) == 0:
        return float(_NEAR[0])
    last = accepted[-1]
    if last == len(margins) - 1:
        return float(_NEAR[-1])
    return float(np.interp(0, margins[[last + 1, last]], _NEAR[[last + 1, last]]))

"""What a reader makes of the pools' sums: θ = Σwθ / Σw, with covariance Σw²V / (Σw)²."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.network.evidence import positive_definite
from estimators.reference import Reference
from estimators.releases.noisy.blur import LARGEST_MOVE, SAMPLING_SHARE
from estimators.releases.noisy.fields import names, symmetric
from estimators.releases.noisy.local import outcome_limits
from estimators.releases.noisy.pool_numbers import V_NOISE
from estimators.site.summary import PoolSum

_WEIGHTIEST = 2.0
"""Over an arm's effective size: the largest weight that is typical of it."""

_LEAST_VARIANCE = 0.5
"""Of what is typical of a pool's size. Noise can take a variance to zero or below."""

_LARGEST_CORRELATION = 0.9
"""Between arms. Noise can take it past 1, which would leave the effect with no variance."""


@dataclass(frozen=True)
class Pools:
    """Each pool's estimates at the reference."""

    members: tuple[tuple[str, ...], ...]
    weights: Vector
    sizes: Matrix
    """[pool, arm]."""
    means: Array
    """[outcome, pool, arm]."""
    covariance: Array
    """[outcome, pool, arm, arm]."""

    @property
    def hospitals(self) -> Vector:
        """How many each pool holds."""
        return np.array([len(members) for members in self.members], float)

    @property
    def patients(self) -> Matrix:
        """[pool, arm] The weights, divided as the arms' effective sizes are."""
        patients: Matrix = self.sizes * (self.weights / self.sizes.sum(axis=1))[:, None]
        return patients

    @property
    def variances(self) -> Array:
        """[outcome, pool, arm]."""
        return self.covariance.diagonal(axis1=2, axis2=3)

    def noise(self, model: Model, reference: Reference) -> Array:
        """[outcome, pool, arm] About how much of a variance is noise. Only the sites know."""
        limits, binary = outcome_limits(model, reference), [o.binary for o in model.outcomes]
        contribution = np.where(binary, 1, _WEIGHTIEST * (limits.high - limits.low) / LARGEST_MOVE)
        noise: Array = (contribution[:, None, None] / self.sizes) ** 2 * self.hospitals[:, None]
        return noise

    def merged(self) -> "Pools":
        """All of them as one pool."""
        shares = self.weights / self.weights.sum()
        return Pools(
            members=(tuple(chain.from_iterable(self.members)),),
            weights=self.weights.sum(keepdims=True),
            sizes=self.sizes.sum(axis=0, keepdims=True),
            means=np.einsum("k,oka->oa", shares, self.means)[:, None],
            covariance=np.einsum("k,okab->oab", shares**2, self.covariance)[:, None],
        )


def read_pools(sums: Sequence[PoolSum], model: Model, reference: Reference) -> Pools:
    """The estimates in the sums that hold any site."""
    sums, count = [one for one in sums if one.members], len(model.outcomes)
    vectors = np.array([one.vector for one in sums])
    vectors = vectors.reshape(len(sums), len(names(model, "summaries", "pool")))
    w, sizes, theta, v = np.split(vectors, [1, 3, 3 + 2 * count], axis=1)
    means = (theta / w).reshape(len(sums), count, 2).swapaxes(0, 1)
    covariance = symmetric((v / w**2).reshape(len(sums), count, 3), 2).swapaxes(0, 1)
    pools = Pools(tuple(one.members for one in sums), w[:, 0], sizes, means, covariance)
    return _mended(pools, pools.noise(model, reference)) if sums else pools


def _mended(pools: Pools, noise: Array) -> Pools:
    """Variances and correlations that noise has left possible.

    The variance for one patient, averaged over the pools, is replaced by its mean given that the
    truth is at least the least noise. Far above that floor it stays as it is. Near it, it was more
    likely lowered by noise than raised, and would give an interval that is too short.
    """
    from scipy.special import erfcx  # Slow to import, and most commands never get here.

    sizes = pools.sizes
    seen, noise = (pools.variances * sizes).mean(axis=1), (noise * sizes).mean(axis=1)
    sd = np.maximum(SAMPLING_SHARE * seen, V_NOISE * noise) / np.sqrt(pools.hospitals.sum())
    rise = sd * np.sqrt(2 / np.pi) / erfcx((noise / _WEIGHTIEST**2 - seen) / sd / np.sqrt(2))
    typical = (seen + rise)[:, None] / sizes
    least = np.maximum(pools.variances + rise[:, None] / sizes, _LEAST_VARIANCE * typical)
    covariance = positive_definite(pools.covariance, least, _LARGEST_CORRELATION)
    return replace(pools, covariance=covariance)

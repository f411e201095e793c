"""Between noise and (ε, δ), through zero-concentrated privacy (zCDP). OpenDP does the sums.

Gaussian noise of scale σ on a vector that one hospital can move by Δ is ρ-zCDP with ρ = Δ²/2σ².
The ρ of several releases add up, also when each is chosen after seeing the ones before.
"""

import math
from functools import lru_cache
from typing import Any

DEFAULT_DELTA = 1e-6


def gaussian(scale: float) -> Any:
    """OpenDP's exact discrete Gaussian on whole numbers, drawn from the system's randomness."""
    # Most parties never need it. Its `prelude` would load pandas and scikit-learn too.
    from opendp import domains, measurements, metrics, mod

    mod.enable_features("contrib")
    vectors = domains.vector_domain(domains.atom_domain(T="i64"))
    return measurements.make_gaussian(vectors, metrics.l2_distance(T="f64"), float(scale))


@lru_cache(maxsize=16)
def rho_of(sensitivity: float, scale: float) -> float:
    """The cost of one sum."""
    return float(gaussian(scale).map(float(sensitivity))) if scale > 0 else math.inf


def epsilon_of(rho: float, delta: float) -> float:
    """The ε that a total cost amounts to."""
    from opendp.combinators import make_zCDP_to_approxDP

    if not 0 < rho < math.inf:
        return rho
    converted: Any = make_zCDP_to_approxDP(gaussian(1))
    return float(converted.map(math.sqrt(2 * rho)).epsilon(delta))


@lru_cache(maxsize=16)
def rho_for(epsilon: float, delta: float) -> float:
    """The most that (ε, δ) allows, rounded down to four digits so that all parties agree."""
    power = math.ceil(math.log10(epsilon))
    while epsilon_of(10.0 ** (power - 1), delta) > epsilon:
        power -= 1
    low, high = 1000, 10_000
    while high - low > 1:
        middle = (low + high) // 2
        within = epsilon_of(middle * 10.0 ** (power - 4), delta) <= epsilon
        low, high = (middle, high) if within else (low, middle)
    return low * 10.0 ** (power - 4)

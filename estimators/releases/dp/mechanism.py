"""All that the guarantee rests on. Whatever a site computed passes through `Mechanism.release`.

It becomes whole numbers that are not negative and have a public length L at most, so two tables
give vectors at most √2 L apart. The site adds discrete Gaussian noise to each, and the secure sum
adds them exactly. A sum of n such noises of scale σ is as private as one of scale σ√n, but for a
term under 10 n exp(−π²σ²) for each value (Kairouz, Liu and Steinke, ICML 2021). Here σ is in the
hundreds at least, so that term is far below the smallest float.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimators.inputs import Vector
from estimators.releases.dp.accounting import gaussian
from estimators.releases.interface import Noise, Numbers

LENGTH = 2**20
"""Of a site's vectors in both rounds together. Rounding to whole numbers then costs nothing."""


def sensitivity(length: float) -> float:
    """How far apart two vectors of this length can be, if neither has a negative value."""
    return math.sqrt(2) * length


def trusted(sites: int, dropouts: int, colluders: int) -> int:
    """How many sites' noise is sure to be in a sum, and unknown to whoever reads it."""
    return max(sites - dropouts - max(colluders, 1), 1)


def share_scale(rho: float, sharers: int) -> int:
    """The scale of one site's noise, if this many sites' together must keep a run to ρ."""
    return math.ceil(sensitivity(LENGTH) / math.sqrt(2 * rho * sharers)) + 1


def bounded(values: Vector, length: int) -> Vector:
    """Whole numbers from zero up, of at most this length, whatever the values are."""
    values = np.nan_to_num(values, nan=0, posinf=length).clip(0, length)
    whole = np.floor(values * (length / max(float(np.linalg.norm(values)), length, 1)))
    # Sums of squares of this size are exact, which the length above was not.
    while whole @ whole > length**2:
        whole[whole.argmax()] -= 1
    return np.asarray(whole)


@dataclass(frozen=True)
class Mechanism:
    """One site's part in one round."""

    length: int
    scale: int

    def release(self, values: Vector, seeded: Noise | None = None) -> Numbers:
        """The values, bounded and under noise. `seeded` noise can be made again, so has no ε."""
        whole = bounded(values, self.length)
        if seeded is None:
            noisy = np.array(gaussian(self.scale)(whole.astype(int).tolist()), float)
        else:
            seed = np.rint(seeded("curves", [f"{self.length} {len(whole)}"] * 4) * 2**32)
            draws = np.random.default_rng(np.abs(seed).astype(int)).standard_normal(len(whole))
            noisy = whole + np.rint(self.scale * draws)
        sd = np.full(len(whole), float(self.scale))
        return Numbers(noisy, whole, sd, sd)

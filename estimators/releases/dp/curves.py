"""An estimate as a curve, and what a noisy sum of curves says of the hospitals behind it.

Clipping an estimate to its public range would need noise in proportion to that range, which is
dozens of standard errors wide. So a site sends the square root of its normal density on a grid
over the range. That has length one wherever it lies and however narrow it is, so the noise does
not depend on the range, and nothing about the data has to be known beforehand.

A curve of width h about an estimate has height ∝ exp(−(x − estimate)²/2h²), where h² = 2v + step².
If true values are normal about m with spread s, the mean of such curves is one of width W about m,
with W² = h² + v + s², and its length is √(h/W). A reader fits m, W and h to the sum.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from estimators.inputs import Matrix, Vector
from estimators.network.shrinkage import NORMAL_QUANTILE

MISFIT = 0.05
"""Of the sum's length: how far real hospitals' curves may lie from the fitted shape, since they
differ in width and are skewed. It keeps a large network from claiming to know its centre to better
than about a seventh of one hospital's standard error."""

_SCATTER = 1 / 6
"""The variance that one hospital's curve adds along the fit. It gives the centre of K estimates
1.2 times the variance of their mean, as a curve of this width does."""

_NEAR = 2.0
"""In curve widths: the scale of a Cauchy prior about a guess, about three standard errors."""

_MARGIN = 1 / 8
"""Of a range, added at each end, so that an estimate near a bound keeps both flanks."""

_SHARES = np.linspace(0, 1, 13)[1:] ** 2
"""h²/W²: an even grid in h/W, from hospitals that differ by far more than their errors to none.
The prior is in proportion to it: two chances in three that the spread is under a standard error."""


@dataclass(frozen=True)
class Axis:
    """One quantity's public grid."""

    name: str
    low: float
    high: float
    points: int

    @cached_property
    def grid(self) -> Vector:
        margin = _MARGIN * (self.high - self.low)
        return np.linspace(self.low - margin, self.high + margin, self.points)

    @property
    def step(self) -> float:
        return float(self.grid[1] - self.grid[0])

    def curve(self, estimate: float, variance: float) -> Vector:
        """Of length one, about the estimate clipped to the range."""
        gaps = self.grid - np.clip(estimate, self.low, self.high)
        heights = np.exp(-(gaps**2) / (2 * (2 * variance + self.step**2)))
        return np.asarray(heights / np.linalg.norm(heights))


@dataclass(frozen=True)
class Reading:
    """What one sum of curves says, in the quantity's own units."""

    centre: float
    variance: float
    """Of the centre's error: noise, sampling and misfit."""
    sampling: float
    """The variance of a typical hospital's own estimate."""
    spread: tuple[float, float]
    """The squared spread between hospitals, and the SD of that."""


def read(
    axis: Axis, total: Vector, sites: int, noise: float, guess: tuple[float, float] | None = None
) -> Reading:
    """The posterior from a sum of this many curves, with noise of this SD on each value.

    `guess` is an estimate and a variance such as a site might have, say the reader's own. It makes
    a peak far from it, or of quite another width, less likely, and hardly moves one that is near.
    """
    step, (widths, shapes, sizes) = axis.step, _shapes(axis.points)
    lengths = sites * _SHARES**0.25
    error = noise**2 + _SCATTER * sites + (MISFIT * sites) ** 2
    seen = _overlaps(shapes, total)
    log_mass = (seen[..., None] * lengths - sizes[..., None] * lengths**2 / 2) / error

    places = axis.grid[0] + step * np.arange(seen.shape[1]) / 2
    own = widths[:, None] ** 2 * _SHARES
    log_mass += np.log(_SHARES)
    if guess is not None:
        estimate, width = guess[0], np.sqrt(2 * guess[1] + step**2)
        log_mass -= np.log1p(((places - estimate) / (_NEAR * width)) ** 2)[:, None]
        log_mass -= 2 * np.log1p(np.log(np.sqrt(own) * step / width) ** 2)[:, None]
    log_mass[:, (places < axis.low - step) | (places > axis.high + step)] = -np.inf
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()

    # Quantiles, since a false peak with a sliver of the mass would swamp a variance.
    low, centre, high = _quantiles(places, mass.sum(axis=(0, 2)), np.array([0.025, 0.5, 0.975]))
    own, chances = own.ravel(), mass.sum(axis=1).ravel()
    spreads = widths.repeat(len(_SHARES)) ** 2 - own - np.maximum(own - 1, 0) / 2
    order = np.argsort(spreads)
    middle, upper = np.interp([0.5, 0.975], np.cumsum(chances[order]), spreads[order].clip(0))
    sampling = float(np.exp(chances @ np.log(np.maximum(own, 1) / 2)))
    # The grid of widths cannot tell a smaller spread from none.
    doubt = max((upper - middle) / NORMAL_QUANTILE, (middle + sampling) / 4)
    return Reading(
        centre=centre,
        variance=((high - low) / (2 * NORMAL_QUANTILE)) ** 2,
        sampling=sampling * step**2,
        spread=(middle * step**2, doubt * step**2),
    )


@lru_cache(maxsize=8)
def _shapes(points: int) -> tuple[Vector, Matrix, Matrix]:
    """Widths in steps; a curve of each at half steps; and its squared length about each centre."""
    widths = np.geomspace(1, points / 2, 4 * round(np.log2(points)))
    gaps = np.fft.fftfreq(4 * points, 1 / (2 * points))
    shapes = np.exp(-((gaps / widths[:, None]) ** 2) / 2) / (np.pi * widths[:, None] ** 2) ** 0.25
    return widths, shapes, _overlaps(shapes**2, np.ones(points))


def _overlaps(shapes: Matrix, values: Vector) -> Matrix:
    """[width, centre] Σ shape · values, for a centre at every point and halfway between."""
    spaced = np.zeros(shapes.shape[1])
    spaced[: 2 * len(values) : 2] = values
    return np.fft.irfft(np.fft.rfft(shapes) * np.fft.rfft(spaced))[:, : 2 * len(values) - 1]


def _quantiles(places: Vector, mass: Vector, levels: Vector) -> list[float]:
    """Each place's mass is spread evenly up to halfway to its neighbours."""
    half = (places[1] - places[0]) / 2
    edges = np.append(places - half, places[-1] + half)
    return [float(x) for x in np.interp(levels, np.append(0, np.cumsum(mass)), edges)]

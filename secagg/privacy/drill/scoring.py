"""Holding guesses against the truth: once for exact sums, and over many draws under noise.

The plain average of two like sites already lies 0.7 standard errors from each, and on one data set
it may lie far closer by luck. The promise allows that. So under noise a guess must be close to the
site, and must follow that site, and not its mates, when all their patients are swapped for others.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.inputs import Array, Matrix, Vector
from estimators.site.sizes import DOMINANT
from secagg.privacy.drill.holding import Guess
from secagg.privacy.drill.truths import RECOVERED, Truths
from secagg.protocol.config import site_party
from secagg.protocol.pools import Pool

DRAWS = 24
"""Of the noise on the study's own patients, and as many again on other patients."""

_OF_BLIND = 0.5
"""An error is clearly smaller than another if it is under half of it."""

_OF_MATE = (1 - DOMINANT) / DOMINANT
"""A sum of two that is a share s one site misses it by (1 − s)/s of what it misses the other by."""

Trial = tuple[Iterable[Guess], Truths]
_Target = tuple[str, str, str]


@dataclass(frozen=True)
class Breach:
    """Something that an attack recovered. It names the value and never holds it."""

    party: str
    site: str
    quantity: str
    how: str


@dataclass(frozen=True)
class Score:
    """How one attack fared."""

    error: float
    """The best guess's; 1, as for guessing zero, if there was nothing to guess."""
    guesses: int
    breaches: tuple[Breach, ...]
    threshold: float = RECOVERED
    """The error under which a guess succeeds."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Anything else that was measured."""

    def joined(self, other: "Score") -> "Score":
        """Two ways to make one attack, with the error of the one that came nearer to success."""
        best = min(self, other, key=lambda one: (not one.guesses, one.error / one.threshold))
        breaches = tuple(dict.fromkeys(self.breaches + other.breaches))
        return Score(best.error, self.guesses + other.guesses, breaches, best.threshold)


def exactly(guesses: Iterable[Guess], truths: Truths, how: str) -> Score:
    """Score guesses that either equal the truth or do not."""
    errors, breaches = [], []
    for guess in guesses:
        truth = truths.get((guess.site, guess.quantity))
        if truth is None or not len(truth.values):
            continue
        errors.append(float(np.linalg.norm((guess.values - truth.values) / truth.unit)))
        if errors[-1] < RECOVERED:
            breaches.append(Breach(guess.party, guess.site, guess.quantity, how))
    return Score(min(errors, default=1.0), len(errors), tuple(dict.fromkeys(breaches)))


def under_noise(
    real: Iterable[Trial],
    swapped: Iterable[Trial],
    pools: Sequence[Pool],
    how: str,
    within: float = 1.0,
) -> Score:
    """Score `DRAWS` trials on the `real` patients, and as many on patients who were `swapped` in.

    A guess's error is its RMSE over the largest that would expose the site, so under 1 succeeds.
    That is never over `within` standard errors.
    Trials that cannot change the verdict are not asked for.
    """
    squares: defaultdict[_Target, list[float]] = defaultdict(list)
    units: defaultdict[_Target, list[Vector | float]] = defaultdict(list)
    for guesses, truths in real:
        for guess in guesses:
            target, truth = _target(guess), truths[guess.site, guess.quantity]
            if len(truth.values):
                units[target].append(unit := within * truth.unit)
                squares[target].append(_rms((guess.values - truth.values) / unit) ** 2)
        if min(map(sum, squares.values()), default=DRAWS) >= DRAWS:
            break
    errors = {target: float(np.sqrt(np.mean(each))) for target, each in squares.items()}
    if min(errors.values(), default=1) < 1:
        trials = [({_target(one): one.values for one in made}, truths) for made, truths in swapped]
        pool_of = {site: pool for pool in pools for site in pool}
        for target, error in errors.items():
            # Values are on the reference's scale, which is noisy, so one draw's unit will not do.
            unit = np.array(units[target]).mean(axis=0)
            following, allowed = _when_swapped(target, unit, trials, pool_of[target[1]])
            errors[target] = max(error, following) / min(allowed, 1.0)
    breaches = tuple(Breach(*target, how) for target, error in errors.items() if error < 1)
    return Score(min(errors.values(), default=1.0), len(errors), breaches, 1.0)


def _when_swapped(
    target: _Target,
    unit: Vector | float,
    trials: Sequence[tuple[Mapping[_Target, Vector], Truths]],
    pool: Pool,
) -> tuple[float, float]:
    """The guess's RMSE on other patients, and the RMSE under which it shows more than a sum may."""
    party, site, quantity = target
    guesses = np.array([made[target] for made, _ in trials]) / unit

    def values(name: str) -> Matrix:
        return np.asarray(np.array([truths[name, quantity].values for _, truths in trials]) / unit)

    own = values(site)
    # Each guess against the site's values in another trial, of which it knows nothing.
    allowed = [_OF_BLIND * _rms(guesses - np.roll(own, 1, axis=0))]
    mates = [name for name in pool if name != site and site_party(name) != party]
    allowed += [_OF_MATE * _rms(guesses - values(name)) for name in mates]
    # A value that is the same for any patients tells nothing, however well it is guessed.
    return _rms(guesses - own) + RECOVERED, min(allowed) + RECOVERED**2


def _target(guess: Guess) -> _Target:
    return guess.party, guess.site, guess.quantity


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

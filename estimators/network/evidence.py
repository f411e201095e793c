"""The units' estimates of one outcome, and each estimand as a function of them."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import Array, Matrix, Vector
from estimators.network.transport import Transport

CONTRASTS = {
    "treated": np.array([1.0, 0.0]),
    "control": np.array([0.0, 1.0]),
    "effect": np.array([1.0, -1.0]),
    "risk-ratio": np.array([1.0, -1.0]),
}

_LEAST_EVENTS = 0.5
"""The usual continuity correction: a binary arm's standard error is at least that many events."""

_UNSEEN_EVENTS = 2.0
"""With no event among n, the exact 95% limit is −ln(0.05)/n, or 3/n. A normal interval reaches that
at a variance of (3/1.96)² = 2.3 events, of which the floor above gives a quarter."""

_LEAST_RISK = 0.5
"""In standard errors. A risk is kept this far from zero before its logarithm is taken. For an arm
with no events that is 3/4 of one: between the posterior means under Jeffreys's and a flat prior."""

_LEAST_ERROR = 1e-3
"""Of a continuous outcome's scale, for a constant arm. It only keeps the variance above zero."""

_LARGEST_CORRELATION = 1 - 1e-9
"""Between a unit's arms. The gap to 1 is far above rounding, and doubling it would only raise the
standard error of an effect that has none, from about 0.004% of an arm's to 0.006%."""


@dataclass(frozen=True)
class Evidence:
    """A `Transport` for one outcome, in which every unit's `own` is positive definite."""

    means: Array
    """[part, unit, arm]."""
    own: Array
    shared: Array
    unseen: Matrix
    """[unit, arm] The variance of events that a small sample may have missed."""
    sizes: Matrix
    sources_only: int = 0
    peers_guide: Vector | float = 1.0
    skews: Matrix | None = None
    typical: Matrix | None = None
    spreads: Array | None = None

    def spread(self, estimand: str) -> tuple[float, float] | None:
        """The squared spread and its SD, if the release measured them."""
        if self.spreads is None:
            return None
        gradient = self.gradient(estimand)[-1]
        value, sd = (self.spreads @ gradient @ gradient).tolist()
        return value, sd

    def skew(self, estimand: str) -> Vector:
        """Of the first unit's estimate, towards low values and towards high."""
        if self.skews is None or estimand == "risk-ratio":
            return np.zeros(2)
        return np.asarray(self.skews[list(CONTRASTS).index(estimand)])

    def values(self, estimand: str) -> Matrix:
        """[part, unit] The estimand; a risk ratio is on the log scale."""
        means = np.log(self._risks()) if estimand == "risk-ratio" else self.means
        values: Matrix = means @ CONTRASTS[estimand]
        return values

    def gradient(self, estimand: str) -> Matrix:
        """[unit, arm] The derivative of the estimand in the arms' means."""
        risks = self._risks()[0] if estimand == "risk-ratio" else np.ones_like(self.unseen)
        gradient: Matrix = CONTRASTS[estimand] / risks
        return gradient

    def variance(self, loadings: Matrix) -> tuple[float, float]:
        """The own and the shared variance of Σ loadings · means, for [unit, arm] loadings."""
        shared = np.einsum("ka,kaz->z", loadings, self.shared)
        return float(np.einsum("ka,kab,kb->", loadings, self.own, loadings)), float(shared @ shared)

    def freedom(self, estimand: str) -> float:
        """Welch and Satterthwaite's degrees of freedom for the first unit's variance."""
        loadings = self.gradient(estimand) * np.eye(len(self.sizes), 1)
        shares = loadings[0] ** 2 * self.own[0].diagonal() / sum(self.variance(loadings))
        return max(1 / float(shares**2 @ (1 / np.maximum(self.sizes[0] - 1, 1))), 1.0)

    def sources_error(self, estimand: str) -> float:
        """The part of the shared variance that separates all the sources from the target."""
        errors = self.shared[1:, :, self.shared.shape[2] - self.sources_only :]
        mean = np.einsum("ka,kaz->z", self.gradient(estimand)[1:], errors) / len(errors)
        return float(mean @ mean)

    def without_sources_error(self) -> "Evidence":
        """The same, with only the shared errors that the target has too."""
        joint = self.shared[..., : self.shared.shape[2] - self.sources_only]
        return replace(self, shared=joint, sources_only=0)

    def average(self, weights: Matrix) -> "Evidence":
        """The single unit whose arms are these [unit, arm] averages."""
        return Evidence(
            means=(weights * self.means).sum(axis=1, keepdims=True),
            own=np.einsum("ka,kab,kb->ab", weights, self.own, weights)[None],
            shared=np.einsum("ka,kaz->az", weights, self.shared)[None],
            unseen=(weights**3 * self.unseen).sum(axis=0, keepdims=True),
            sizes=1 / (weights**2 / self.sizes).sum(axis=0, keepdims=True),
        )

    def _risks(self) -> Array:
        """Means kept half a standard error from zero, so that their logarithms are usable."""
        variance = self.own.diagonal(axis1=1, axis2=2) + (self.shared**2).sum(axis=2) + self.unseen
        risks: Array = np.maximum(np.minimum(self.means, 1), _LEAST_RISK * np.sqrt(variance))
        return risks


def gather(transport: Transport, outcome: int, binary: bool) -> Evidence:
    """One outcome's evidence. An arm that does not vary gets the variance of half an event."""
    floor = (_LEAST_EVENTS if binary else _LEAST_ERROR) ** 2 / transport.patients**2
    own = positive_definite(transport.own[outcome], floor)
    unseen = binary * _UNSEEN_EVENTS / np.maximum(transport.sizes, 2) ** 2
    means, shared = transport.means[:, outcome], transport.shared[outcome]
    guide = 1.0 if transport.peers_guide is None else transport.peers_guide[outcome]
    known = (transport.skews, transport.typical, transport.spreads)
    more = (None if one is None else one[outcome] for one in known)
    sizes, sources_only = transport.sizes, transport.sources_only
    return Evidence(means, own, shared, unseen, sizes, sources_only, guide, *more)


def positive_definite(own: Array, floor: Array, correlation: float = _LARGEST_CORRELATION) -> Array:
    """[..., arm, arm] covariances with variances of at least `floor`, and |correlation| < 1.

    Arms that move in step give an effect the variance v₁ + v₀ − 2c = 0, which rounding leaves with
    either sign. After this every combination of the arms has a root, a logarithm and an inverse.
    """
    variances = np.maximum(own.diagonal(axis1=-2, axis2=-1), floor)
    limit = correlation * np.sqrt(variances.prod(axis=-1))[..., None, None]
    mended: Array = own.clip(-limit, limit)
    mended[..., [0, 1], [0, 1]] = variances
    return mended


def working_variances(evidence: Evidence, estimand: str) -> Vector:
    """Each unit's own variance, raised to what is typical of its effective sizes.

    A unit with few events by chance has both a low estimate and a low variance, and would
    otherwise win weight for it.
    """
    gradient, sizes = evidence.gradient(estimand), evidence.sizes
    own = np.einsum("ka,kab,kb->k", gradient, evidence.own, gradient)
    shares = sizes / sizes.sum(axis=0)
    per_patient = (shares * sizes * evidence.own.diagonal(axis1=1, axis2=2)).sum(axis=0)
    by_arm = per_patient / sizes
    by_arm[0] *= evidence.peers_guide
    if evidence.typical is not None:
        by_arm = evidence.typical
    typical = by_arm @ evidence.average(shares).gradient(estimand)[0] ** 2
    variances: Vector = np.maximum(own, typical)
    return variances

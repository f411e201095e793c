"""The network as one source: from the readings of its curves to the form that estimators take.

For a target whose mean of z is τ, a contrast's estimate is θ + b′τ. A hospital weighs the network's
slopes b with its own, which are all that it has where the network's were not afforded.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import Array, Matrix, Model, Vector
from estimators.network.transport import Transport, symmetric_root
from estimators.releases.dp.curves import Reading
from estimators.releases.dp.layout import CASE_MIX, CONTRASTS, SDS_IN_RANGE, Curve
from estimators.releases.dp.local import Local
from estimators.site.fits import damped_inverse, invert

TO_ARMS = invert(np.array(list(CONTRASTS.values())))
"""[arm, contrast]."""

_UNKNOWN_SLOPE = (1 / SDS_IN_RANGE) ** 2
"""The variance of a slope that nobody measured: an SD of the outcome for an SD of the covariate."""

_COUNTLESS = 1e6
"""So many patients that no floor for a small sample applies."""


@dataclass(frozen=True)
class Typical:
    """The values of a typical hospital, by contrast, in parts of each outcome's range."""

    hospitals: int
    coefficients: Array
    """[outcome, contrast, ψ] At the reference, then the slope on each kept column."""
    covariance: Array
    """[outcome, contrast, ψ, ψ]."""
    spreads: Array
    """[outcome, 2, contrast] The squared spread between hospitals, and the SD of that."""

    @classmethod
    def of(cls, readings: Mapping[Curve, Reading], sites: int, model: Model) -> "Typical":
        """A level that was not afforded is in the middle of its range, give or take all of it."""
        kept = len({curve.feature for curve in readings} - {None})
        shape = len(model.outcomes), len(CONTRASTS), 1 + kept
        values, variances = np.zeros(shape), np.full(shape, _UNKNOWN_SLOPE)
        spreads = np.zeros((len(values), 2, len(CONTRASTS)))
        values[:, 1, 0], variances[..., 0], spreads[:, 1] = 0.5, 1, 1
        for curve, reading in readings.items():
            contrast = list(CONTRASTS).index(curve.contrast)
            place = curve.outcome, contrast, 0 if curve.feature is None else 1 + curve.feature
            values[place], variances[place] = reading.centre, reading.variance
            if curve.feature is None:
                spreads[curve.outcome, :, contrast] = reading.spread
        return cls(sites, values, variances[..., None] * np.eye(1 + kept), spreads)

    @property
    def squared_slopes(self) -> Matrix:
        """[outcome, contrast] Σb², which all the covariates together hardly take past one SD's."""
        variances = self.covariance.diagonal(axis1=2, axis2=3)
        squares: Matrix = (self.coefficients**2 + variances)[..., 1:].sum(axis=2)
        return np.minimum(squares, _UNKNOWN_SLOPE)

    def with_slopes_of(self, own: Local) -> "Typical":
        """Slopes that weigh the network's and one hospital's own by their precision."""
        values, covariance = self.coefficients.copy(), self.covariance.copy()
        for index, place in np.ndindex(*values.shape[:2]):
            mine, error = own.contrast(index, list(CONTRASTS.values())[place])
            theirs = covariance[index, place, 1:, 1:]
            gain = theirs @ invert(theirs + error[1:, 1:])
            values[index, place, 1:] += gain @ (mine[1:] - values[index, place, 1:])
            covariance[index, place, 1:, 1:] = theirs - gain @ theirs
        return replace(self, coefficients=values, covariance=covariance)

    def unadjusted(self, own: Local) -> "Typical":
        """With the error of an unknown case mix, as far as a hospital's slopes show it to matter.

        `own` has a slope on every covariate. Their variance is taken off their square.
        """
        covariance, spread = self.covariance.copy(), np.atleast_2d(np.cov(own.z.T))
        for index, place in np.ndindex(*covariance.shape[:2]):
            mine, error = own.contrast(index, list(CONTRASTS.values())[place])
            size = mine[1:] @ spread @ mine[1:] - np.sum(spread * error[1:, 1:])
            covariance[index, place, 0, 0] += CASE_MIX**2 * max(float(size), 0)
        return replace(self, covariance=covariance)

    def at(self, point: Vector) -> Transport:
        """The one unit, for a population whose mean of z is exactly `point`.

        No size is released, so it has none to speak of.
        """
        psi = np.append(1, point[: self.coefficients.shape[2] - 1])
        return Transport(
            means=(self.coefficients @ psi @ TO_ARMS.T)[None, :, None],
            own=by_arm(self.covariance @ psi @ psi)[:, None],
            shared=np.zeros((len(self.spreads), 1, 2, 0)),
            patients=np.full((1, 2), _COUNTLESS),
            sizes=np.full((1, 2), _COUNTLESS),
            imbalance=np.zeros((1, len(point))),
            spreads=by_arm(self.spreads),
        )


def by_arm(variances: Array) -> Array:
    """[..., arm, arm] The covariance of the arms, from independent [..., contrast] variances."""
    return (TO_ARMS * variances[..., None, :]) @ TO_ARMS.T


def for_own_patients(own: Local, typical: Typical, target: Vector, model: Model) -> Transport:
    """The hospital above its source. Both share the error in its patients' mean of z."""
    centred, n = own.z - own.z.mean(axis=0), len(own.z)
    covariance = centred.T @ centred / n
    root = symmetric_root(covariance / n)
    shared = own.influence.swapaxes(1, 2) @ centred @ damped_inverse(covariance) @ root
    rest = own.influence.swapaxes(1, 2) @ own.influence - shared @ shared.swapaxes(1, 2)
    passed_on = TO_ARMS @ typical.coefficients[..., 1:] @ root
    source = replace(typical.at(target), shared=passed_on[:, None])
    return _above(source, own, own.means, rest, shared, model)


def for_population(own: Local, typical: Typical, point: Vector, model: Model) -> Transport:
    """The hospital above its source, for a fixed population."""
    psi = np.append(1, point[: own.z.shape[1]])
    covariance = np.einsum("i,oaibj,j->oab", psi, own.covariance, psi)
    source = typical.at(point)
    return _above(source, own, own.coefficients @ psi, covariance, source.shared[:, 0], model)


def unmoved(found: Transport, typical: Typical) -> Transport:
    """The same, with the source's estimates left at the reference."""
    source = typical.at(np.zeros(found.imbalance.shape[1]))
    means, own, shared = found.means.copy(), found.own.copy(), found.shared.copy()
    means[:, :, 1:], own[:, 1:], shared[:, 1:] = source.means, source.own, 0
    return replace(found, means=means, own=own, shared=shared)


def _above(
    source: Transport, own: Local, means: Matrix, covariance: Array, shared: Array, model: Model
) -> Transport:
    """The source counts for as many of the target's patients as would be as precise as it is."""
    effect, treatment = CONTRASTS["effect"], own.site.treatment
    worth = np.min((covariance @ effect @ effect) / (source.own[:, 0] @ effect @ effect))
    scales = np.array([[1], [max(worth, 1 / len(treatment))]])
    # A hospital with few events by chance would look precise, so its floor is at the peers' risk.
    risks = source.means[0, :, 0].clip(0, 1)
    known = source.own[:, 0].diagonal(axis1=1, axis2=2) < risks**2
    binary = np.array([[outcome.binary] for outcome in model.outcomes])
    floor = binary * known * risks * (1 - risks) / own.sizes
    return replace(
        source,
        means=np.concatenate([means[None, :, None], source.means], axis=2),
        own=np.concatenate([covariance[:, None], source.own], axis=1),
        shared=np.concatenate([shared[:, None], source.shared], axis=1),
        patients=scales * [treatment.sum(), (1 - treatment).sum()],
        sizes=scales * own.sizes,
        imbalance=np.zeros((2, source.imbalance.shape[1])),
        typical=np.stack([floor, 0 * floor], axis=1),
    )

"""What a hospital makes of the sums that were delivered to it.

The pools saw top-coded outcomes, and the hospital's own estimate sees them untouched. So write
y = top-coded y + excess. Only the first part is borrowed: every source gets the hospital's own
estimate of the excess, and shares its error.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import Array, Matrix, Model, Patients, Vector
from estimators.network.analysis import Network
from estimators.network.transport import Transport
from estimators.profiling.peers import seen_basis
from estimators.reference import Reference
from estimators.releases.noisy import units
from estimators.releases.noisy.atypical import bent
from estimators.releases.noisy.local import (
    Estimated,
    Local,
    fit_local,
    kept_columns,
)
from estimators.releases.noisy.pools import Pools
from estimators.releases.noisy.slopes import Slopes
from estimators.results import Balance
from estimators.site.fits import sample_whitening
from estimators.site.skew import skews
from estimators.site.summary import halves


@dataclass(frozen=True)
class Home:
    """A hospital's own fits beside what was delivered to it."""

    model: Model
    reference: Reference
    patients: Patients
    z: Matrix
    """The whole basis, as it is."""
    untouched: Local
    bounded: Local
    """The fits behind its sums: `untouched` itself, if nothing had to be bounded."""
    pools: Pools
    slopes: Slopes

    def network(self) -> Network:
        """The units, for the hospital's own patients."""
        model, reference = self.model, self.reference
        target, treatment = self.z.mean(axis=0), self.patients.treatment
        point = target.copy()
        point[kept_columns(reference)] = self.untouched.z.mean(axis=0)
        own = bounded = self.untouched.for_own_patients()
        if self.untouched is not self.bounded:
            bounded = self.bounded.for_own_patients()
        at_target = self._units(own, bounded, point, sampled=True)
        at_reference = self.at_population(np.zeros(len(target)))
        treated, control = (
            tuple((self.z[treatment == a].mean(axis=0) - target).tolist()) for a in (1, 0)
        )
        arms = Balance("unweighted", None, treated, control, *at_target.patients[0].tolist())
        sources = units.moved(self.pools, self.slopes, point, reference)
        unadjusted = np.where(reference.kept, target - point, target)
        return Network(
            model=model,
            reference=reference,
            sources=self.pools.members,
            hospitals=np.append(1.0, self.pools.hospitals),
            target=target,
            at_target=self.split(at_target, None),
            at_reference=at_reference,
            untransported=self._units(own, bounded, np.zeros(len(target)), sampled=False),
            unweighted=(arms, *units.source_balance(self.pools, -target)),
            warnings=tuple(units.reach_warnings(sources, unadjusted, model, reference)),
        )

    def at_population(self, point: Vector) -> Transport:
        """Every unit's estimates for a fixed population."""
        model, reference = self.model, self.reference
        kept = kept_columns(reference)
        own = self.untouched.for_population(self.untouched.loadings(point[kept]))
        bounded = own
        if self.untouched is not self.bounded:
            bounded = self.bounded.for_population(self.bounded.loadings(point[kept]))
        found = self._units(own, bounded, point, sampled=False)
        reached = self.z.mean(axis=0)
        reached[kept] = own.reached
        found.imbalance[0] = units.noticeable(reached - point, model, reference)
        return found

    def _units(
        self, own: Estimated, bounded: Estimated, point: Vector, *, sampled: bool
    ) -> Transport:
        """The hospital and its sources at `point`, which if `sampled` is its own patients' mean.

        The sources depend on its patients through that mean and through the excess. The hospital's
        own influence splits into its regression on those, which is shared, and the rest.
        """
        reference, z = self.reference, self.untouched.z
        excess = own.influence - bounded.influence
        case_mix = (z - z.mean(axis=0)) / len(z) * sampled
        sources, passed_on = units.moved(self.pools, self.slopes, point, reference), excess
        if sampled:
            seen = seen_basis(self.patients.covariates, self.model, reference)
            sources, predicted = bent(self.pools, self.slopes, point, seen, self.model, reference)
            passed_on = excess + (predicted - predicted.mean(axis=1, keepdims=True)) / len(z)
        axes = np.array([_orthonormal(np.column_stack([case_mix, each])) for each in excess])
        shared = own.influence.swapaxes(1, 2) @ axes
        rest = own.influence - axes @ shared.swapaxes(1, 2)
        treatment = self.patients.treatment
        anchor = Transport(
            means=own.means[None, :, None],
            own=(rest.swapaxes(1, 2) @ rest)[:, None],
            shared=shared[:, None],
            patients=np.array([[treatment.sum(), (1 - treatment).sum()]], float),
            sizes=self.untouched.sizes(own.load)[None],
            imbalance=np.zeros((1, len(point))),
        )
        sources = replace(sources, means=sources.means + (own.means - bounded.means)[:, None])
        sources = units.sharing(sources, passed_on.swapaxes(1, 2) @ axes)
        guide = units.peers_guide(anchor, self.pools, self.model, reference)
        skewed = skews(self.untouched.site, self.model, own.load, lambda k: own.influence[k])
        return replace(units.stacked(anchor, sources), peers_guide=guide, skews=skewed)

    def split(self, found: Transport, point: Vector | None) -> Transport:
        """Add both halves of each sample split: the hospital's real, and its sources' simulated.

        The estimates are for the population at `point`, or else for the hospital's own patients.
        """
        model, reference = self.model, self.reference
        parts = [found.means[0]]
        rng = np.random.default_rng(model.seed)
        sd = np.sqrt(found.own.diagonal(axis1=2, axis2=3))
        draws = rng.standard_normal((model.sample_splits, *sd.shape[1:]))
        for place, half in enumerate(halves(self.patients, model)):
            local = fit_local(half, model, reference)
            load = np.full(len(half), 1 / len(half))
            if point is not None:
                load = local.load(local.loadings(point[kept_columns(reference)]))
            part = found.means[0] + (-1) ** place * sd * draws[place // 2]
            part[:, 0] = local.phi @ load
            parts.append(part)
        return replace(found, means=np.array(parts))


def _orthonormal(columns: Matrix) -> Array:
    """A basis for centred columns, padded with zeros to as many."""
    _, white = sample_whitening(columns * len(columns))
    basis = columns @ white * np.sqrt(len(columns))
    return np.pad(basis, ((0, 0), (0, columns.shape[1] - basis.shape[1])))

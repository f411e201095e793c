"""One site's summary, and the sum of a pool's summaries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.errors import InputError
from estimators.inputs import Array, Matrix, Model, Patients, Vector
from estimators.reference import Reference
from estimators.site.checks import Checks, check
from estimators.site.influence import SiteFit, fit_site, influence_blocks
from estimators.site.layout import Sums, pack
from estimators.site.skew import skews
from estimators.site.tilt import effective_size


@dataclass(frozen=True)
class SiteSummary:
    """One site's sums. Only `vector` leaves the site, and only masked and encrypted."""

    vector: Vector = field(repr=False)
    checks: Checks = field(default=Checks(), repr=False)
    skews: Array | None = field(default=None, repr=False)
    """Of its estimates for its own patients, as `skew.skews` gives them."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the site's own fits."""
        return (*self.checks.warnings, *self.checks.notes)


@dataclass(frozen=True, eq=False)
class PoolSum:
    """The sum of the members' summary vectors."""

    members: tuple[str, ...]
    vector: Vector = field(repr=False)

    def without(self, name: str, summary: SiteSummary) -> "PoolSum":
        """The sum over the other members; the pool itself if `name` is not in it."""
        return self.less(name, summary.vector)

    @classmethod
    def of(cls, sums: Sequence["PoolSum"]) -> "PoolSum":
        """Several sums as one."""
        members = tuple(name for one in sums for name in one.members)
        return cls(members, np.sum([one.vector for one in sums], axis=0))

    def less(self, name: str, sent: Vector) -> "PoolSum":
        """The same, from the vector that `name` sent."""
        if name not in self.members:
            return self
        others = tuple(member for member in self.members if member != name)
        return PoolSum(others, self.vector - sent)


def summarise(
    patients: Patients, model: Model, reference: Reference, *, describe: bool = True
) -> SiteSummary:
    """Fit a site's models and sum over its patients. `describe` adds what stays at home."""
    require_arms(patients, model)
    site = fit_site(patients, model, reference)
    parts = [_moments(site, len(patients))]
    parts += [
        _moments(fit_site(half, model, reference), len(patients))
        for half in halves(patients, model)
    ]
    phi, h, g = (np.array(part) for part in zip(*parts, strict=True))
    grams = [_grams(site, outcome) for outcome in range(len(model.outcomes))]
    xi_xi, xi_z, u_u = (np.array(gram) for gram in zip(*grams, strict=True))
    z = site.psi[:, 1:]
    sums = Sums(
        patients=np.array([site.treatment.sum(), (1 - site.treatment).sum()]),
        z=z.sum(axis=0),
        phi=phi,
        h=h,
        g=g,
        xi_xi=xi_xi,
        xi_z=xi_z,
        z_z=z.T @ z,
        u_u=u_u,
        treated_z=site.treatment @ z,
        arm_sizes=np.array([effective_size(w * site.tilt.weights) for w in site.inverse_weights]),
    )
    checks = check(site, patients, model) if describe else Checks()

    def influence(outcome: int) -> Matrix:
        return np.concatenate([xi for _, xi, _ in influence_blocks(site, outcome)])

    return SiteSummary(pack(sums, model), checks, skews(site, model, np.ones(len(z)), influence))


def require_arms(patients: Patients, model: Model) -> None:
    """Refuse a site that cannot be fitted, whole or in halves."""
    fewest = 2 if model.sample_splits else 1
    if not fewest <= patients.treatment.sum() <= len(patients) - fewest:
        raise InputError(f"A site needs {fewest} or more patients in each arm. Leave this one out.")


def _moments(site: SiteFit, patients: int) -> tuple[Array, Matrix, Array]:
    """Σφ scaled to `patients` (so that a half's size is never sent), H and g."""
    phi = np.array([[arm.pseudo_outcome for arm in arms] for arms in site.arms])
    tilted = site.psi * site.tilt.weights[:, None]
    return phi.sum(axis=2) * (patients / len(tilted)), tilted.T @ site.psi, phi @ tilted


def _grams(site: SiteFit, outcome: int) -> tuple[Matrix, Matrix, Matrix]:
    """Σξξ′, Σξ(z − z̄)′ and Σuu′, about the means, which the leverage correction moves off zero."""
    z = site.psi[:, 1:]
    mean = z.sum(axis=0) / len(z)
    xi_xi, xi_z = np.zeros((2, 2)), np.zeros((2, len(mean)))
    u_u = np.zeros((2 * site.psi.shape[1],) * 2)
    xi_sum, u_sum = np.zeros(2), np.zeros(len(u_u))
    for rows, xi, u in influence_blocks(site, outcome):
        xi_xi += xi.T @ xi
        xi_z += xi.T @ (z[rows] - mean)
        u_u += u.T @ u
        xi_sum += xi.sum(axis=0)
        u_sum += u.sum(axis=0)
    return xi_xi - np.outer(xi_sum, xi_sum) / len(z), xi_z, u_u - np.outer(u_sum, u_sum) / len(z)


def halves(patients: Patients, model: Model) -> Iterator[Patients]:
    """Both halves of each sample split, with each arm divided evenly."""
    for split in range(model.sample_splits):
        draws = np.random.default_rng([model.seed, split]).random(len(patients))
        order = np.lexsort((draws, patients.treatment))
        for rows in (order[::2], order[1::2]):
            yield Patients(
                patients.covariates[rows], patients.treatment[rows], patients.outcomes[rows]
            )

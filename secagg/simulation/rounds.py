"""Both rounds of any release on plain float64 sums, with no keys and nobody dropping out."""

import hashlib
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.inputs import Patients, Vector
from estimators.reference import Reference
from estimators.releases.interface import FittedSite, Numbers, Release, Scope, Stage, Totals
from estimators.results import Analysis, Estimate
from estimators.site.noise import seeded_noise
from estimators.site.sizes import size_band, size_limits
from estimators.site.summary import PoolSum
from secagg.protocol.pools import DEFAULT_SHARE, SAFE_POOL, dropouts_allowed, form_pools

Known = dict[bytes, FittedSite]
"""Fits already made, by a digest of everything that they depend on."""

_Sent = Mapping[str, Mapping[Scope, Numbers]]


@dataclass(frozen=True)
class Rounds:
    """All that every party holds at the end."""

    limits: Mapping[str, float]
    means: Mapping[str, Numbers]
    reference: Reference
    sites: Mapping[str, FittedSite]
    totals: Totals
    handed_on: Vector

    @property
    def delivered(self) -> Sequence[PoolSum]:
        """What a target gets: the pools' sums, or the network's if the release has no pools."""
        return self.totals.pools or self.totals.network

    def effects(self, target: str) -> tuple[Estimate, ...]:
        """One hospital's effects, as it would work them out at home."""
        return self.sites[target].effects(target, self.delivered, self.handed_on)

    def analyse(self, target: str) -> Analysis:
        """All of one hospital's results."""
        return self.sites[target].analyse(target, self.delivered, self.handed_on, None)


def run_rounds(
    release: Release,
    hospitals: Mapping[str, Patients],
    seed: Sequence[int],
    dropouts: float = DEFAULT_SHARE,
    *,
    min_pool: int | None = None,
    centre_on: str | None = None,
    known: Known | None = None,
) -> Rounds:
    """A site's noise follows from `seed` and its name. `dropouts` only sets the sites' limits.

    `min_pool` is by default the release's own. `centre_on` makes one hospital the reference.
    Fits are taken from `known`, or added to it.
    """
    floor = min_pool or getattr(release, "min_pool", SAFE_POOL)
    bands = {name: size_band(len(patients)) for name, patients in hospitals.items()}
    # A release with only pools' sums bounds nobody, and so asks for no sizes.
    banded = any(scope == "network" for _, scope in release.fields)
    pools = form_pools(hospitals, floor, bands=bands if banded else None)
    limits = size_limits(pools, bands, dropouts_allowed(dropouts, len(bands), floor))
    noise = {name: seeded_noise(*seed, name) for name in hospitals}

    def sums(stage: Stage, scope: Scope, sent: _Sent) -> list[PoolSum]:
        if (stage, scope) not in release.fields:
            return []
        parts = pools if scope == "pool" else [tuple(hospitals)]
        return [PoolSum(p, np.sum([sent[n][scope].values for n in p], axis=0)) for p in parts]

    first = {name: release.means(hospitals[name], limits[name], noise[name]) for name in hospitals}
    means = {name: next(iter(sent.values())) for name, sent in first.items()}
    summed = sums("means", "network", first) + sums("means", "pool", first)
    centre = None
    if centre_on is not None:
        centre = release.population([PoolSum((centre_on,), means[centre_on].values)])
    reference = replace(release.reference(summed, centre), sites=len(hospitals))
    known, sites, common = {} if known is None else known, {}, pickle.dumps((release, reference))
    for name, patients in hospitals.items():
        # Only a release that bounds a site heeds its limit.
        own = pickle.dumps((seed, name, patients, banded and limits[name]))
        key = hashlib.sha256(common + own).digest()
        if key not in known:
            known[key] = release.fit(patients, reference, limits[name], noise[name], describe=False)
        sites[name] = known[key]
    second = {name: site.sent for name, site in sites.items()}
    totals = Totals(summed, sums("summaries", "network", second), sums("summaries", "pool", second))
    return Rounds(limits, means, reference, sites, totals, release.hand_on(totals, reference))

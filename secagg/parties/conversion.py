"""Between the protocol's messages and the estimators' arrays."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from estimators.inputs import Vector
from estimators.reference import Reference
from estimators.releases.dp import PrivateRelease
from estimators.releases.interface import Release, Totals
from estimators.site.sizes import size_limits
from estimators.site.summary import PoolSum
from secagg.protocol.conclusion import Conclusion, Opened
from secagg.protocol.messages import Summed
from secagg.protocol.plan import Plan
from secagg.study.config import SCOPES
from secagg.wire import secagg_pb2 as wire


def reference_from(message: wire.Reference, site: str | None = None) -> Reference:
    """The reference as the estimators take it, for a site or for the analyst."""
    networks = [one.members for one in message.decrypted if one.scope == wire.SCOPE_NETWORK]
    own = [members for members in networks if site in members] or networks
    centre, scale, low, high = map(
        np.array, (message.centre, message.scale, message.low, message.high)
    )
    return Reference(centre, scale, low, high, tuple(message.kept), sum(map(len, own)))


def reference_message(reference: Reference) -> wire.Reference:
    """The reference as it is published."""
    parts = {name: getattr(reference, name).tolist() for name in ("centre", "scale", "low", "high")}
    return wire.Reference(kept=map(bool, reference.kept), **parts)


def sums_of(sums: Mapping[Summed, Vector], scope: wire.Scope | None = None) -> list[PoolSum]:
    """One round's sums, or those of one scope, as the estimators take them."""
    return [PoolSum(members, x) for (kind, members), x in sums.items() if scope in (None, kind)]


@lru_cache(maxsize=1)
def delivered_sums(conclusion: Conclusion) -> tuple[PoolSum, ...]:
    """What a target hospital was sent. All the targets in a rehearsal's process ask in a row."""
    return tuple(sums_of(conclusion.sums[wire.ROUND_SUMMARIES], conclusion.plan.config.delivered))


def totals_of(sums: Opened) -> Totals:
    """Both rounds' sums, as the estimators take them."""
    summaries = (sums_of(sums[wire.ROUND_SUMMARIES], scope) for scope in SCOPES.values())
    return Totals(sums_of(sums[wire.ROUND_MEANS]), *summaries)


def calibration_of(release: Release, round_: wire.Round) -> wire.Calibration | None:
    """What a site states with its upload, under differential privacy."""
    if not isinstance(release, PrivateRelease):
        return None
    mechanism = release.budget.mechanism("means" if round_ == wire.ROUND_MEANS else "summaries")
    return wire.Calibration(length=mechanism.length, scale=mechanism.scale)


@lru_cache(maxsize=1)
def limits_of(plan: Plan) -> dict[str, float]:
    """Every site's `size_limits`. Only the noisy release has any."""
    limits: dict[str, float] = {}
    for network in plan.networks * plan.config.pooled:
        inside = set(network)
        pools = [pool for pool in plan.pools if pool[0] in inside]
        limits |= size_limits(pools, plan.bands, plan.dropouts(network))
    return limits

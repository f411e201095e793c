"""A target's choice of peers. It is made at home, among sums that every target gets anyway.

No sum can be split, so a pool lends only if all its other members are the target's peers.
"""

from collections.abc import Collection, Sequence

from estimators.site.summary import PoolSum

Groups = Sequence[Collection[str]]
"""Hospitals that are each other's peers. A target in no group takes all who are listed."""

_MOST_NAMED = 8


def peer_pools(
    name: str, pools: Sequence[PoolSum], groups: Groups
) -> tuple[list[PoolSum], list[str]]:
    """The pools that a hospital may borrow from, and sentences on the peers that are lost."""
    if not groups:
        return list(pools), []
    peers = {name}.union(*([group for group in groups if name in group] or groups))
    kept = [pool for pool in pools if peers.issuperset(pool.members)]
    summed, lending = ({name}.union(*(one.members for one in each)) for each in (pools, kept))
    reasons = {
        "share a pool with hospitals that are not its peers": peers & summed - lending,
        "are in no sum of this run": peers - summed,
    }
    warnings = [
        f"Some of this hospital's chosen peers lent nothing, because they {reason}: {_named(lost)}."
        for reason, lost in reasons.items()
        if lost
    ]
    return kept, warnings


def _named(names: Collection[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(sorted(names)[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")

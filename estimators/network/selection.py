"""A target's choice of peers. It is made at home, among sums that every target gets anyway.

No sum can be split, so a pool lends only if all its other members are the target's peers.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from estimators.results import Analysis
from estimators.site.summary import PoolSum

Groups = Sequence[Collection[str]]
"""Hospitals that are each other's peers. A target in no group takes all who are listed."""

_MOST_NAMED = 8


def among_peers(
    name: str,
    pools: Sequence[PoolSum],
    groups: Groups,
    analyse: Callable[[Sequence[PoolSum]], Analysis],
) -> Analysis:
    """A hospital's results from its peers' pools. The network's result stays that of them all."""
    whole = analyse(pools)
    if not groups:
        return whole
    kept, warnings = peer_pools(name, pools, groups)
    found = analyse(kept)
    lenders = sum(map(len, found.diagnostics.sources))
    note = f"It borrows from, and is compared with, only its chosen peers: {lenders} in all."
    return replace(
        found,
        network=whole.network,
        warnings=(*found.warnings, *warnings),
        notes=(*found.notes, note),
    )


def peer_pools(
    name: str, pools: Sequence[PoolSum], groups: Groups
) -> tuple[list[PoolSum], list[str]]:
    """The pools that a hospital may borrow from, and sentences on the peers that are lost."""
    peers = {name}.union(*([group for group in groups if name in group] or groups))
    kept = [pool for pool in pools if peers.issuperset(pool.members)]
    summed, lending = ({name}.union(*(one.members for one in each)) for each in (pools, kept))
    warnings = []
    if mixed := peers & summed - lending:
        warnings.append(
            f"Of its chosen peers, {_named(mixed)} lent nothing, being pooled with other "
            "hospitals. Make each group of peers large enough to fill pools of its own."
        )
    if absent := peers - summed:
        warnings.append(
            f"Of its chosen peers, {_named(absent)} took no part in this run's pools. "
            "Check their names, and whether they were left out."
        )
    return kept, warnings


def _named(names: Collection[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(sorted(names)[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")

"""Pools: a fixed public function of the study and the list of ready sites."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

Pool = tuple[str, ...]

SAFE_POOL = 3
"""The smallest pool in which a member that subtracts itself still faces a sum."""

DEFAULT_SHARE = 0.1
"""Of a network's sites: how many may collude, and how many may vanish."""


def form_pools(
    ready: Iterable[str],
    min_pool: int,
    group: Collection[str] = (),
    listed: Sequence[Sequence[str]] = (),
    bands: Mapping[str, int] | None = None,
    strata: Sequence[Collection[str]] = (),
) -> tuple[Pool, ...]:
    """Partition the ready sites into pools of at least `min_pool`.

    Listed pools keep their ready members. Otherwise sites are taken in order of size, if their
    `bands` are given, and then of name. A target `group` is pooled among itself, and so is each of
    the `strata` that fills a pool. Sites too few to fill a pool are left in none.
    """
    names = set(ready)
    if listed:
        kept = (tuple(sorted(names.intersection(pool))) for pool in listed)
        return tuple(pool for pool in kept if len(pool) >= min_pool)
    ordered = sorted(names, key=lambda name: (bands[name] if bands else 0, name))
    inside, outside = ([n for n in ordered if (n in group) == side] for side in (True, False))
    parts = [[name for name in outside if name in stratum] for stratum in map(set, strata)]
    parts = sorted((part for part in parts if len(part) >= min_pool), key=len)
    taken = {name for part in parts for name in part}
    rest = [name for name in outside if name not in taken]
    if parts and len(rest) < min_pool:  # They join the largest stratum, and mix only its last pool.
        rest = parts.pop() + rest
    return tuple(pool for part in (inside, *parts, rest) for pool in _cut(part, min_pool))


def pools_again(
    ready: Iterable[str],
    min_pool: int,
    group: Collection[str],
    earlier: Iterable[Sequence[str]],
    bands: Mapping[str, int],
) -> tuple[Pool, ...]:
    """Keep what is left of each `earlier` pool, however little, and cut pools from the rest.

    A short pool is never summed, but its sites still count in the network's sums.
    """
    free, pools = set(ready), []
    for pool in earlier:
        pools.append(free.intersection(pool))
        free -= pools[-1]
    pools += map(set, form_pools(free, min_pool, group, (), bands))
    pools.append(free.difference(*pools))
    sides = (
        [tuple(sorted(n for n in pool if (n in group) == side)) for pool in pools]
        for side in (True, False)
    )
    return tuple(pool for side in sides if sum(map(len, side)) >= min_pool for pool in side if pool)


def sites_in(share: float, sites: int) -> int:
    """A share of the sites as a count, which is at least one unless the share is zero."""
    return max(math.floor(share * sites + 1e-9), int(share > 0))


def dropouts_allowed(share: float, sites: int, floor: int) -> int:
    """How many sites a sum can lose. It keeps `floor` sites, and each over half of the others."""
    return max(0, min(sites_in(share, sites), sites - floor, (sites - 2) // 2))


def some(names: Sequence[str], most: int = 10) -> str:
    """A list that is cut short if it is long."""
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def _cut(names: list[str], min_pool: int) -> list[Pool]:
    count, size = len(names) // min_pool, len(names)
    return [tuple(sorted(names[size * k // count : size * (k + 1) // count])) for k in range(count)]

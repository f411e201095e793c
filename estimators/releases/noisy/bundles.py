"""A large network's pools, added up into a few sources.

Weighing hundreds of pools would take each target time and space in proportion to the network, and
gain nothing: the spread between hospitals shows as well in a few dozen sums.
"""

from collections.abc import Sequence
from functools import lru_cache

from estimators.site.summary import PoolSum

MOST_SOURCES = 40
"""They give the squared spread to about a fifth of a hospital's variance. Doubled, to a sixth."""


def bundled(pools: Sequence[PoolSum]) -> Sequence[PoolSum]:
    """Pools are dealt in turn, so that no bundle holds one region's names or one size of site."""
    return pools if len(pools) <= MOST_SOURCES else _dealt(tuple(pools))


@lru_cache(maxsize=1)
def _dealt(pools: tuple[PoolSum, ...]) -> tuple[PoolSum, ...]:
    """Cached, because every target of a rehearsal has the same."""
    hands = (PoolSum.of(pools[first::MOST_SOURCES]) for first in range(MOST_SOURCES))
    return tuple(PoolSum(tuple(sorted(hand.members)), hand.vector) for hand in hands)

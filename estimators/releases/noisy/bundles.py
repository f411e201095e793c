"""A large network's pools, added up into a few sources.

Weighing hundreds of pools would take each target time and space in proportion to the network, and
gain nothing: the spread between hospitals shows as well in a few dozen sums.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from estimators.site.summary import PoolSum

MOST_SOURCES = 40
"""They give the squared spread to about a fifth of a hospital's variance. Doubled, to a sixth."""


def bundled(pools: Sequence[PoolSum]) -> Sequence[PoolSum]:
    """Pools are dealt in turn, so that no bundle holds one region's names or one size of site."""
    if len(pools) <= MOST_SOURCES:
        return pools
    return [
        PoolSum(
            tuple(sorted(chain.from_iterable([pool.members for pool in hand]))),
            np.array([pool.vector for pool in hand]).sum(axis=0),
        )
        for hand in (pools[first::MOST_SOURCES] for first in range(MOST_SOURCES))
    ]

"""Who masks with whom in one sum, and how many neighbours it takes to rebuild a site's secret.

Sites stand on a ring in random order, and each has the k nearest as its neighbours (Bell and
others, CCS 2020). A site may lose q of them, and the other t = k − q rebuild its secrets.

An aggregator could show sites different lists of survivors, and piece together a small sum from
their answers. So a site answers only a list that t of its neighbours confirm. In a complete graph t
is a majority, and only one list can have one. On a ring, two sites that answer and stand at most
k − 2q apart share a neighbour who confirmed to both. The t holders who rebuild a secret stand at
most q + 2 apart, so with k ≥ 3q + 2 they all answer the same list.
"""

import hashlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb, lgamma, log

from secagg.protocol.pools import Pool

FAILURE_BITS = 40
"""A random ring fails its bounds on collusion and dropouts with a chance of 2⁻⁴⁰ at most."""


@dataclass(frozen=True)
class Graph:
    """The neighbours in one sum."""

    ring: Pool
    degree: int
    threshold: int

    def neighbours(self, name: str) -> Pool:
        """The sites that this one masks with, and deals its shares to."""
        ring, place, half = self.ring, self._places[name], self.degree // 2
        if self.degree == len(ring) - 1:
            return ring[:place] + ring[place + 1 :]
        before, after = ring[max(place - half, 0) : place], ring[place + 1 : place + half + 1]
        return ring[len(ring) - half + len(before) :] + before + after + ring[: half - len(after)]

    def bears(self, lost: Collection[str]) -> bool:
        """Whether every site keeps a threshold of neighbours without these members."""
        losses = Counter(neighbour for name in lost for neighbour in self.neighbours(name))
        return max(losses.values(), default=0) <= self.degree - self.threshold

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.ring)}


def complete_graph(members: Pool, dropouts: int = 0, colluders: int = 0) -> Graph:
    """Every member is every other's neighbour."""
    degree = len(members) - 1
    spare = max(degree // 3, dropouts)
    return Graph(members, degree, max(degree - spare, min(colluders + 1, degree)))


@lru_cache(maxsize=4)
def network_graph(members: Pool, dropouts: int, colluders: int, entropy: bytes) -> Graph:
    """The sparsest graph that is safe. `entropy` holds every site's own random bytes."""
    degree = sparse_degree(len(members), dropouts, colluders)
    if degree is None:
        return complete_graph(members, dropouts, colluders)
    # Whoever draws up the roster can try other rosters. A slow hash puts 2⁴⁰ tries out of reach.
    seed = hashlib.scrypt(entropy, salt=b"secagg ring v1", n=2**12, r=8, p=1)
    ring = sorted(members, key=lambda name: hashlib.sha256(seed + name.encode()).digest())
    return Graph(tuple(ring), degree, degree - _ring_spare(degree))


@lru_cache(maxsize=16)
def sparse_degree(sites: int, dropouts: int, colluders: int) -> int | None:
    """The least even degree within the failure chance, if one is short of the complete graph's.

    A ring fails if some site loses over q neighbours, or has t that collude, or if lost and
    colluding sites cut it in two. A cut needs two runs of k/2 such sites.
    """
    bad, others = dropouts + colluders, sites - 1
    for degree in range(2, others, 2):
        spare, half = _ring_spare(degree), degree // 2
        risks = [(dropouts, degree, spare + 1), (colluders, degree, degree - spare)]
        risks += [(bad, half, half)] * (bad >= degree)
        if all(_unlikely(others, *risk, len(risks) * sites) for risk in risks):
            return degree
    return None


def _ring_spare(degree: int) -> int:
    return (degree - 2) // 3


def _unlikely(sites: int, marked: int, drawn: int, least: int, tries: int) -> bool:
    """Whether `tries` draws are all but sure to hold under `least` marked sites each."""
    others, most = sites - marked, min(marked, drawn)
    least = max(least, drawn - others)
    if least > most:
        return True
    # The likeliest count alone rules most degrees out. Whole numbers decide any that is close.
    peak = min(max(least, drawn * marked // sites), most)
    log_chance = _log_comb(marked, peak) + _log_comb(others, drawn - peak) - _log_comb(sites, drawn)
    if log_chance > 0.01 - log(tries << FAILURE_BITS):
        return False
    allowed = comb(sites, drawn) // (tries << FAILURE_BITS)
    ways = comb(marked, least) * comb(others, drawn - least)
    for count in range(least, most + 1):
        if (allowed := allowed - ways) < 0:
            return False
        ways *= (marked - count) * (drawn - count)
        ways //= (count + 1) * (others - drawn + count + 1)
    return True


def _log_comb(items: int, chosen: int) -> float:
    return lgamma(items + 1) - lgamma(chosen + 1) - lgamma(items - chosen + 1)

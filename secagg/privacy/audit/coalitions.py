"""The fewest parties who, by pooling what they know, could isolate a quantity of a site.

They need a combination of sums in which the site appears, and all its other sites as members.
Finding the shortest one is hard in general, so the search has a budget and says when it ran out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from secagg.privacy.audit.exposure import Exposure, by_quantity
from secagg.privacy.audit.knowledge import TOGETHER, Sum, with_pair
from secagg.privacy.audit.span import Row, Span, ones
from secagg.protocol.config import AGGREGATOR, ANALYST, site_party
from secagg.protocol.plan import Plan
from secagg.wire import secagg_pb2 as wire

_BUDGET = 60_000


@dataclass(frozen=True)
class Coalition:
    """Parties that together expose a site."""

    parties: tuple[str, ...]
    exact: bool
    """No smaller coalition exists. Otherwise one may."""


def smallest_coalitions(
    sums: Sequence[Sum], exposures: Sequence[Exposure], plans: Sequence[Plan]
) -> dict[str, Coalition]:
    """For every site that is in some sum. `plans` are those of the runs with recovery."""
    best: dict[str, Coalition] = {}
    for exposure in sorted(exposures, key=lambda one: one.parties == (TOGETHER,), reverse=True):
        alone = [party for party in exposure.parties if party != TOGETHER]
        best[exposure.site] = Coalition((alone[0],) if alone else (AGGREGATOR, ANALYST), True)
    searches = [_Search(holding) for holding in by_quantity(sums).values()]
    for site in {site for search in searches for site in search.block_of} - best.keys():
        # A threshold of neighbours can rebuild both of a site's secrets, and open its upload.
        own = (one for plan in plans for one in plan.cohorts_of(site, wire.ROUND_SUMMARIES))
        holders = (sorted(one.graph.neighbours(site))[: one.graph.threshold] for one in own)
        opening = [(AGGREGATOR, ANALYST, *map(site_party, names)) for names in holders]
        most = min(map(len, opening), default=math.inf)
        found = [search.smallest(site, most) for search in searches if site in search.block_of]
        found += ((parties, len(parties)) for parties in opening)
        parties = min((parties for parties, _ in found if parties is not None), key=len)
        # No single party exposes this site, so two is always a lower bound.
        floor = max(2, min(floor for _, floor in found))
        best[site] = Coalition(parties, len(parties) <= floor)
    return dict(sorted(best.items()))


class _Search:
    """Sites that are in exactly the same sums form a block, which no combination can split."""

    def __init__(self, sums: Sequence[Sum]) -> None:
        places: defaultdict[str, list[int]] = defaultdict(list)
        for place, found in enumerate(sums):
            for site in found.sites:
                places[site].append(place)
        names: dict[tuple[int, ...], str] = {}
        self.block_of = {site: names.setdefault(tuple(at), site) for site, at in places.items()}
        self._sites: defaultdict[str, list[str]] = defaultdict(list)
        for site, block in self.block_of.items():
            self._sites[block].append(site)
        self._sums = [
            replace(found, sites=tuple(dict.fromkeys(self.block_of[s] for s in found.sites)))
            for found in sums
        ]
        self._audiences = {found.holders for found in sums}
        everything = Span(ones(found.sites) for found in self._sums)
        self._residuals = {block: everything.residual(ones([block])) for block in self._sites}
        self._linked = {block: {block} for block in self._sites}
        for place in everything.independent:
            merged = set().union(*(self._linked[block] for block in self._sums[place].sites))
            self._linked |= dict.fromkeys(merged, merged)
        self._spans: dict[frozenset[frozenset[str]], Span] = {}
        self._rows: dict[str, tuple[list[Row], bool]] = {}

    def smallest(self, site: str, most: float) -> tuple[tuple[str, ...] | None, int]:
        """The smallest coalition found, and a size below which there is none.

        One of more than `most` hospitals is not listed: it could be the whole network, each time.
        """
        block = self.block_of[site]
        if block not in self._rows:
            self._rows[block] = self._shortest_rows(block)
        rows, exhaustive = self._rows[block]
        hospitals = self._weight(rows[0]) - 1
        if hospitals > most:
            return None, hospitals if exhaustive else 0
        parties = min((self._coalition(row, site) for row in rows), key=len)
        # Every shortest row was tried, so if each needs a further party, so does any coalition.
        return parties, min(len(parties), hospitals + 1) if exhaustive else 0

    def _shortest_rows(self, block: str) -> tuple[list[Row], bool]:
        rows = [ones(found.sites) for found in self._sums if block in found.sites][:1]
        others = sorted(self._linked[block] - {block})
        room = self._weight(rows[0]) - len(self._sites[block])
        budget = _BUDGET // len(self._sites)
        choices = list(islice(self._choices(others, room), budget + 1))
        for choice in choices[:budget]:
            span = Span(self._residuals[other] for other in choice)
            if (factors := span.combination(self._residuals[block])) is not None:
                rows.append(ones([block]) | {choice[k]: -factor for k, factor in factors.items()})
        least = min(map(self._weight, rows))
        return [row for row in rows if self._weight(row) == least], len(choices) <= budget

    def _choices(self, blocks: Sequence[str], room: int) -> Iterator[tuple[str, ...]]:
        """Every set of these blocks with at most `room` sites."""
        yield ()
        for place, block in enumerate(blocks if room else ()):
            if (left := room - len(self._sites[block])) >= 0:
                yield from ((block, *rest) for rest in self._choices(blocks[place + 1 :], left))

    def _coalition(self, row: Row, site: str) -> tuple[str, ...]:
        names = sorted(name for block in row for name in self._sites[block] if name != site)
        hospitals = tuple(map(site_party, names))
        for parties in (hospitals, (ANALYST, *hospitals)):
            if not self._span(with_pair(parties)).residual(row):
                return parties
        return (AGGREGATOR, ANALYST, *hospitals)

    def _span(self, holders: set[str]) -> Span:
        heard = frozenset(one for one in self._audiences if not one.isdisjoint(holders))
        if heard not in self._spans:
            readable = (found for found in self._sums if found.holders in heard)
            self._spans[heard] = Span(ones(found.sites) for found in readable)
        return self._spans[heard]

    def _weight(self, row: Mapping[str, object]) -> int:
        return sum(len(self._sites[block]) for block in row)

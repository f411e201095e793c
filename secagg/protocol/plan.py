"""The sums of a run: a fixed public function of the study and the roster."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse

from secagg.protocol.config import Config
from secagg.protocol.graph import Graph, complete_graph, network_graph
from secagg.protocol.messages import Summed, as_reason
from secagg.protocol.pools import Pool, dropouts_allowed, pools_again, sites_in, some
from secagg.wire import secagg_pb2 as wire


@dataclass(frozen=True, eq=False)
class Cohort:
    """The sites that are summed together: a pool, or a whole network."""

    scope: wire.Scope
    members: Pool
    floor: int
    """The fewest members over which its sum may be opened."""
    graph: Graph
    _without: dict[Pool, Pool] = field(default_factory=dict, init=False, repr=False)
    """The last answer of `survivors`, which is asked the same many times in a row."""

    def survivors(self, lost: Container[str]) -> Pool:
        """Whose values its sum would hold; no one's if it could not be opened."""
        gone = tuple(filter(lost.__contains__, self.members))
        if gone not in self._without:
            kept = tuple(filterfalse(lost.__contains__, self.members))
            self._without.clear()
            self._without[gone] = kept if len(kept) >= self.floor and self.graph.bears(gone) else ()
        return self._without[gone]

    def label(self) -> wire.Pool:
        """How an upload names it. A network's list would make uploads grow with the network."""
        return wire.Pool(scope=self.scope, members=self.members * (self.scope == wire.SCOPE_POOL))


class Plan:
    """Each party works this out for itself."""

    def __init__(self, config: Config, roster: wire.Roster) -> None:
        self.config, self.roster = config, roster
        self.declarations = dict(zip(roster.ready, roster.declarations, strict=False))
        self.bands = {name: one.size_band for name, one in self.declarations.items()}
        self._earlier = {
            name: tuple(one.earlier_pool)
            for name, one in self.declarations.items()
            if one.earlier_pool
        }
        self.pools = config.pools(roster.ready, self.bands)
        if self._earlier and config.pooled:
            listed = config.listed_pools
            ready = [n for n in roster.ready if not listed or any(n in pool for pool in listed)]
            kept = listed or sorted(set(self._earlier.values()))
            self.pools = pools_again(ready, config.min_pool, config.group, kept, self.bands)
        self.sites = tuple(sorted(name for pool in self.pools for name in pool))
        """Those in a pool. The other ready sites take no part."""
        self.targets = sorted(set(self.sites).intersection(config.targets))
        """The target hospitals among them."""
        group = set(config.group)
        sides = ([n for n in self.sites if (n in group) == side] for side in (True, False))
        self.networks = tuple(tuple(side) for side in sides if side and config.recovery)
        self._peers: dict[str, Pool] = {}

    def cohorts(self, round_: wire.Round) -> list[Cohort]:
        """Every sum of a round."""
        return [one for one in self._cohorts if (round_, one.scope) in self.config.layouts]

    def sums(self, round_: wire.Round, lost: Container[str]) -> list[Summed]:
        """A round's sums without these sites, in order. A void one has no members."""
        return sorted((one.scope, one.survivors(lost)) for one in self.cohorts(round_))

    def cohorts_of(self, name: str, round_: wire.Round) -> list[Cohort]:
        """One site's sums in a round."""
        own = (self.cohort(name, scope) for at, scope in self.config.layouts if at == round_)
        return [cohort for cohort in own if cohort is not None]

    def cohort(self, name: str, scope: wire.Scope) -> Cohort | None:
        """A site's pool or network."""
        return self._by_member.get((name, scope))

    def peers(self, name: str) -> Pool:
        """A site, and all that it masks with in any sum."""
        if name not in self._peers:
            cohorts = filter(
                None, (self.cohort(name, scope) for scope in (wire.SCOPE_POOL, wire.SCOPE_NETWORK))
            )
            near = {name}.union(*(one.graph.neighbours(name) for one in cohorts))
            self._peers[name] = tuple(sorted(near))
        return self._peers[name]

    @cached_property
    def withheld(self) -> dict[Pool, str]:
        """The pools that are void from the start, and why."""
        found = {}
        for pool in self.pools * self.config.pooled:
            others = {self._earlier.get(name, pool) for name in pool} - {pool}
            if differing := sorted(set(pool).symmetric_difference(min(others, default=pool))):
                found[pool] = as_reason(
                    f"its sum would expose {some(differing)}, by subtraction from the earlier sum "
                    f"of {some(min(others))} on the same patients"
                )
            elif len(pool) < self.config.min_pool:
                found[pool] = "too few sites are left for a pool beside those used before"
        return found

    def reused(self, pool: Pool) -> bool:
        """Whether any member's patients were summed before."""
        return any(name in self._earlier for name in pool)

    def dropouts(self, network: Pool) -> int:
        """How many sites a network may lose over the whole run."""
        assert self.config.recovery is not None
        return dropouts_allowed(self.config.recovery.dropouts, len(network), self.config.min_pool)

    def colluders(self, network: Pool) -> int:
        """How many of a network's sites may side with the aggregator and the analyst."""
        assert self.config.recovery is not None
        # With no pools each site's noise is a share, and whoever stays out may be the honest ones.
        among = network if self.config.pooled else self.config.sites
        return min(sites_in(self.config.recovery.collusion, len(among)), max(len(network) - 1, 1))

    def losses_beyond(self, lost: Container[str]) -> str | None:
        """Why a network's sum cannot be opened without these sites, if one cannot."""
        for cohort in self._cohorts[: len(self.networks)]:
            if not cohort.survivors(lost):
                gone, size = sum(name in lost for name in cohort.members), len(cohort.members)
                return (
                    f"too many dropouts: {gone} of {size} sites were lost, "
                    f"and the network's sum needs {cohort.floor}"
                )
        return None

    def shortfall(self, round_: wire.Round, summed: Iterable[Summed]) -> str | None:
        """Why the run cannot go on with only these sums of a round, if it cannot."""
        found = list(summed)
        pools = [members for scope, members in found if scope == wire.SCOPE_POOL]
        if len(found) - len(pools) < len(self.networks):
            return "the network's sum could not be unmasked"
        wanted = (round_, wire.SCOPE_POOL) in self.config.layouts
        return self.config.shortfall(pools) if wanted else None

    @cached_property
    def _cohorts(self) -> tuple[Cohort, ...]:
        """The networks first."""
        return tuple(self._make_cohorts())

    @cached_property
    def _by_member(self) -> dict[tuple[str, wire.Scope], Cohort]:
        return {(name, one.scope): one for one in self._cohorts for name in one.members}

    def _make_cohorts(self) -> Iterator[Cohort]:
        entropy = b"".join(one.nonce for one in self.roster.declarations)
        for network in self.networks:
            dropouts = self.dropouts(network)
            graph = network_graph(network, dropouts, self.colluders(network), entropy)
            floor = max(len(network) - dropouts, self._floor(network))
            yield Cohort(wire.SCOPE_NETWORK, network, floor, graph)
        for pool in self.pools * self.config.pooled:
            used = len(pool) * self.reused(pool)
            floor = max(self._floor(pool), used, (len(pool) + 1) * (pool in self.withheld))
            yield Cohort(wire.SCOPE_POOL, pool, floor, complete_graph(pool))

    def _floor(self, members: Pool) -> int:
        if self.config.recovery is None:
            return len(members)
        return max(self.config.min_pool, *(self.declarations[name].floor for name in members))

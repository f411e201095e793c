"""What the roles need to know of a study. It holds no statistics and no data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from secagg.crypto.cards import Card
from secagg.crypto.parameters import Ckks, Parameters
from secagg.protocol.pools import Pool, form_pools
from secagg.wire import secagg_pb2 as wire

AGGREGATOR = "aggregator"
ANALYST = "analyst"
_SITE = "site:"


def site_party(name: str) -> str:
    """A site's name as a party. The prefix keeps a hospital called "analyst" a hospital."""
    return _SITE + name


def site_name(party: str) -> str | None:
    """The name of the site that this party is, if it is one."""
    return party.removeprefix(_SITE) if party.startswith(_SITE) else None


Level = tuple[wire.Round, wire.Scope]
"""One kind of sum: a site is in one sum of each level."""


@dataclass(frozen=True)
class Recovery:
    """The shares of a network's sites that may side with the aggregator, and that may vanish."""

    collusion: float
    dropouts: float


@dataclass(frozen=True)
class Config:
    """The public settings of one study."""

    digest: bytes
    sites: tuple[str, ...]
    """Every site's name, in order."""
    cards: Mapping[str, Card]
    """By party; none in a plaintext run."""
    layouts: Mapping[Level, Mapping[str, int]]
    """The sums that the release wants, and how many values each quantity takes in them."""
    min_pool: int
    listed_pools: tuple[Pool, ...] = ()
    group: tuple[str, ...] = ()
    """Hospitals that form one target and are pooled among themselves."""
    targets: tuple[str, ...] = ()
    """Hospitals that are sent the pool sums, to estimate at home."""
    exposed_target: str | None = None
    """The hospital whose covariate means are broadcast, in the paper's own setting."""
    round_timeout: float = 600.0
    recovery: Recovery | None = None
    """Without it there is no network-wide sum, and a pool that loses a site is void."""
    handed_on: int = 0
    """How many values the delivery holds after the pools' sums."""
    binds_inputs: bool = True
    """Whether masks are bound to the roster and the reference. In format 1 they are not."""
    ckks: Ckks = field(default_factory=Ckks)
    strata: tuple[tuple[str, ...], ...] = ()
    """Sets of sites that are pooled among themselves as far as they fill pools."""

    @cached_property
    def parameters(self) -> Parameters:
        """Wide enough for the largest sum."""
        return Parameters(self.largest_sum, self.ckks)

    @property
    def largest_sum(self) -> int:
        """The most sites in a sum that any ready list can give."""
        largest = max(map(len, self.listed_pools), default=2 * self.min_pool - 1)
        return len(self.sites) if self.recovery else min(largest, len(self.sites))

    @cached_property
    def pooled(self) -> bool:
        """Whether any sum is over a pool. If none is, all the sites count as one pool."""
        return any(scope == wire.SCOPE_POOL for _, scope in self.layouts)

    @property
    def delivered(self) -> wire.Scope:
        """The scope of the summaries that the target hospitals are sent."""
        return wire.SCOPE_POOL if self.pooled else wire.SCOPE_NETWORK

    def pools(self, ready: Iterable[str], bands: Mapping[str, int]) -> tuple[Pool, ...]:
        """The pools for a ready list, with the size bands that the sites declared, if they did."""
        if not self.pooled:
            return form_pools(ready, self.min_pool, listed=[self.sites])
        return form_pools(ready, self.min_pool, self.group, self.listed_pools, bands, self.strata)

    def length(self, round_: wire.Round, scope: wire.Scope) -> int:
        """How many values a site uploads to a sum."""
        return sum(self.layouts[round_, scope].values())

    def layout(self, round_: wire.Round, scope: wire.Scope) -> wire.Layout:
        """A sum's layout, as messages state it."""
        return wire.Layout(**self.layouts[round_, scope])

    def shortfall(self, pools: Iterable[Pool]) -> str | None:
        """Why a run cannot go on with only these pools, if it cannot."""
        pooled = {name for pool in pools for name in pool}
        if not pooled:
            return f"no complete pool of {self.min_pool} or more sites is left"
        if self.group and pooled.isdisjoint(self.group):
            return f"the target group has no complete pool of {self.min_pool} or more sites"
        return None

"""What a study will need of each party's machine and link, worked out from its settings alone.

Ciphertexts are counted exactly. The constants beside them were measured on whole runs, and a site's
own table comes on top.
"""

from dataclasses import dataclass

from secagg.errors import InputError
from secagg.protocol.config import AGGREGATOR, ANALYST, Config
from secagg.protocol.graph import sparse_degree
from secagg.protocol.pools import dropouts_allowed, sites_in
from secagg.rpc.pieces import LONGEST_PIECE
from secagg.storage.machine import in_units, memory_bytes
from secagg.wire import secagg_pb2 as wire

SITE = "site"

_PROGRAM = {AGGREGATOR: 130e6, ANALYST: 130e6, SITE: 270e6}
"""Python and the libraries."""
_UPLOAD_COPIES = 8
"""Of the one upload or sum in hand, between gRPC, the signature, SEAL and SQLite."""
_CONNECTION = 150e3
_PER_NEIGHBOUR = 300
"""What a site sends for each neighbour, in shares and tags."""
_PER_NEIGHBOUR_FETCHED = 620
"""The same coming back, with the neighbour's enrolment."""
_PER_LISTED_SITE = 150
"""In the roster, the lists of sums and the delivery's keys, which every site fetches."""
_FORKED_PROCESS = 20e6
"""A rehearsal's processes share the libraries."""
_PLAYED_SITE = 0.2e6
"""Its connection, in a rehearsal. Its shares and fits take about as much as it sends."""
_PER_SOURCE = 770
"""Under the exact release each target's results list every site, and a rehearsal holds all."""
_TRANSCRIPT = 4 / 3
"""It repeats the journal, in base64."""


@dataclass(frozen=True)
class Needs:
    """One party's, in bytes."""

    memory: float
    disk: float
    sent: float
    fetched: float

    @property
    def traffic(self) -> float:
        """Both ways."""
        return self.sent + self.fetched

    def __str__(self) -> str:
        memory, disk, sent, fetched = map(in_units, vars(self).values())
        return f"{memory} of memory and {disk} of disk; sends {sent} and fetches {fetched}"


def needs_of(config: Config, callers: int | None = None) -> dict[str, Needs]:
    """By role. The worst case is taken: every site takes part, and all pools are open at once.

    `callers` is how many sites may call the aggregator at one moment, if not all.
    """
    sites, parameters, neighbours = len(config.sites), config.parameters, _neighbours(config)
    pools = len(config.listed_pools) or sites // config.min_pool
    counts = {wire.SCOPE_POOL: pools, wire.SCOPE_NETWORK: 1 + bool(config.group)}
    vectors = {
        level: parameters.ciphertexts(config.length(*level)) * config.ckks.ciphertext_bytes
        for level in config.layouts
    }
    uploads = sum(vectors.values())
    sums = sum(size * counts[scope] for (_, scope), size in vectors.items())
    delivered = counts[config.delivered] * config.length(wire.ROUND_SUMMARIES, config.delivered)
    delivery = 8 * (delivered + config.handed_on) * bool(config.targets)
    common = 2 * config.ckks.ciphertext_bytes + _PER_LISTED_SITE * sites
    said, told = uploads + _PER_NEIGHBOUR * neighbours, _PER_NEIGHBOUR_FETCHED * neighbours
    relayed, in_hand = sites * _PER_NEIGHBOUR * neighbours, _UPLOAD_COPIES * (uploads + delivery)
    arriving = (callers or sites) * min(uploads, LONGEST_PIECE)

    def needs(role: str, held: float, sent: float, fetched: float, stored: float = 0) -> Needs:
        disk = (1 + _TRANSCRIPT) * (stored or sent + fetched)
        return Needs(_PROGRAM[role] + in_hand + held, disk, sent, fetched)

    return {
        AGGREGATOR: needs(
            AGGREGATOR,
            held=sums + 2 * relayed + sites * _CONNECTION + arriving,
            sent=sites * (common + told) + len(config.targets) * delivery + sums + relayed / 2,
            fetched=sites * said + common + delivery,
            stored=sites * (said + told) + sums + common + delivery,
        ),
        # It holds each sum as it was signed and as it was parsed.
        ANALYST: needs(ANALYST, 2 * sums + 2 * relayed, common + delivery, sums + relayed / 2),
        SITE: needs(SITE, 0, said, common + told + delivery),
    }


def needs_lines(config: Config) -> list[str]:
    """The same, for whoever pins the study."""
    needs = needs_of(config)
    names = {AGGREGATOR: "The aggregator", ANALYST: "The analyst", SITE: "A site"}
    rate = max(needs[SITE].sent, needs[SITE].fetched) / config.round_timeout
    return [
        *(f"{names[role]} needs about {one}." for role, one in needs.items()),
        f"A site's link needs about {in_units(rate)} a second to meet the deadlines.",
    ]


@dataclass(frozen=True)
class Ceiling:
    """The most that a study may ask of any one party, in GB, unless its keeper allows more."""

    memory: float = 8.0
    traffic: float = 100.0

    def check(self, config: Config) -> None:
        """Refuse a study that asks for more."""
        needs = needs_of(config)
        for what, most in vars(self).items():
            size, role = max((getattr(one, what), role) for role, one in needs.items())
            if size > 1e9 * most:
                raise InputError(
                    f"The {role} would need about {in_units(size)} of {what}, and the most allowed "
                    f"is {in_units(1e9 * most)}. {_remedy(config)}. Or allow more with --{what} GB."
                )


def check_rehearsal(config: Config, processes: int) -> None:
    """Refuse a study whose parties would not fit this machine together, in so many processes."""
    needs = needs_of(config, processes)
    work = {role: one.memory - _PROGRAM[role] for role, one in needs.items()}
    listed = len(config.targets) * (config.recovery is None)
    each = _PLAYED_SITE + needs[SITE].sent + _PER_SOURCE * listed
    total = _PROGRAM[SITE] + work[AGGREGATOR] + work[ANALYST] + len(config.sites) * each
    total += processes * (work[SITE] + _FORKED_PROCESS)
    if total > (memory := memory_bytes()):
        raise InputError(
            f"All parties together would need about {in_units(total)} of memory, and this machine "
            f"has {in_units(memory)}. {_remedy(config)}. --plaintext needs less."
        )


def _remedy(config: Config) -> str:
    exact = ", larger pools or the noisy release" * (config.recovery is None)
    return f"Use fewer sites, covariates or outcomes{exact}"


def _neighbours(config: Config) -> int:
    sites, recovery = len(config.sites), config.recovery
    if recovery is None:
        return config.largest_sum - 1
    dropouts = dropouts_allowed(recovery.dropouts, sites, config.min_pool)
    return sparse_degree(sites, dropouts, sites_in(recovery.collusion, sites)) or sites - 1

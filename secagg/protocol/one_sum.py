"""One sum over a network, with every role in this process and their messages passed by hand."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from secagg.crypto.fixed_point import Values
from secagg.crypto.identity import generate_identity
from secagg.crypto.parameters import Ckks, SumError
from secagg.crypto.secret import SecretKey
from secagg.protocol.aggregator import Aggregator
from secagg.protocol.analyst import Analyst, new_analyst_secret
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, Recovery, site_name, site_party
from secagg.protocol.contribution import Contribution
from secagg.protocol.keyring import new_site_secret
from secagg.protocol.member import Member
from secagg.protocol.messages import Entry, SignedMessage
from secagg.protocol.pools import SAFE_POOL
from secagg.protocol.site import Site
from secagg.wire import secagg_pb2 as wire

STEPS = ("open", "enrol", "deal", "upload", "confirm", "unmask", "decrypt")
_LEVEL = wire.ROUND_MEANS, wire.SCOPE_NETWORK


@dataclass
class Costs:
    """By step, and by `sites`, `aggregator` or `analyst`."""

    seconds: defaultdict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))
    sent: Counter[tuple[str, str]] = field(default_factory=Counter)
    fetched: Counter[tuple[str, str]] = field(default_factory=Counter)

    @contextmanager
    def timing(self, step: str, party: str) -> Iterator[None]:
        """Charge the block's time."""
        start = time.perf_counter()
        yield
        self.seconds[step, _role(party)] += time.perf_counter() - start


def add_up(
    vectors: Mapping[str, Values], drop: Collection[str], recovery: Recovery, ckks: Ckks
) -> tuple[Values, Costs]:
    """The total of all but the sites in `drop`, which deal their shares and then vanish."""
    sites, costs = tuple(sorted(vectors)), Costs()
    keys = {party: generate_identity(1) for party in (AGGREGATOR, ANALYST, *map(site_party, sites))}
    config = Config(
        digest=bytes(32),
        sites=sites,
        cards={party: identity.card for party, identity in keys.items()},
        layouts={_LEVEL: {"counts": len(vectors[sites[0]])}},
        min_pool=SAFE_POOL,
        recovery=recovery,
        ckks=ckks,
    )
    with costs.timing("open", ANALYST):
        analyst = Analyst(config, keys[ANALYST], SecretKey(config.parameters), new_analyst_secret())
    post = _Post(Aggregator(config, keys[AGGREGATOR]), costs)
    members = [
        Site(name, config, keys[site_party(name)], new_site_secret(), _offer(vectors[name]))
        for name in sites
    ]
    post.turn("open", analyst)
    for step in STEPS[1:-1]:
        if step == "upload":
            members = [site for site in members if site.name not in drop]
        asked = post.aggregator.round, post.aggregator.step
        for site in members:
            # A step ends as soon as enough have answered, and the rest are then not asked.
            if (post.aggregator.round, post.aggregator.step) == asked:
                post.turn(step, site)
        if step == "upload" and drop:
            with costs.timing(step, AGGREGATOR):
                post.keep(post.aggregator.expire())
    if failure := post.aggregator.status().failure:
        raise SumError(failure)
    post.read("decrypt", analyst)
    with costs.timing("decrypt", ANALYST):
        totals = list(analyst.decrypted(wire.ROUND_MEANS).values())
    if not totals:
        raise SumError("it failed its integrity check")
    return totals[0], costs


class _Post:
    """The aggregator with its mailboxes."""

    def __init__(self, aggregator: Aggregator, costs: Costs) -> None:
        self.aggregator, self._costs = aggregator, costs
        self._mail: defaultdict[str, list[SignedMessage]] = defaultdict(list)

    def turn(self, step: str, member: Member) -> None:
        """A party reads its mail and answers it."""
        self.read(step, member)
        with self._costs.timing(step, member.party):
            messages = member.advance()
        for message in messages:
            self._costs.sent[step, _role(member.party)] += message.signed.ByteSize()
            with self._costs.timing(step, AGGREGATOR):
                self.keep(self.aggregator.receive(member.party, message.kind, message.signed))

    def read(self, step: str, member: Member) -> None:
        """A party reads its mail."""
        for message in self._mail.pop(member.party, []):
            self._costs.fetched[step, _role(member.party)] += message.signed.ByteSize()
            with self._costs.timing(step, member.party):
                member.receive(message.signed)

    def keep(self, entries: Iterable[Entry]) -> None:
        """Put each message in its recipients' mailboxes."""
        for entry in entries:
            for party in entry.recipients:
                self._mail[party].append(entry.message)


def _offer(values: Values) -> Contribution:
    return Contribution(
        means=lambda plan: {wire.SCOPE_NETWORK: values},
        summary=lambda plan, reference: {},
        exposed_means=lambda: np.empty(0),
    )


def _role(party: str) -> str:
    return party if site_name(party) is None else "sites"

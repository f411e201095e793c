"""Sites and an analyst with one-hot inputs: slot k of a sum counts site k's uploads."""

from functools import cache

import numpy as np

from secagg.crypto.identity import generate_identity
from secagg.protocol.analyst import Analyst
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, Recovery, site_name, site_party
from secagg.protocol.contribution import Contribution
from secagg.protocol.site import Site
from secagg.wire import secagg_pb2 as wire

NAMES = "ABCDEFGHIJKL"
MEANS, SUMMARIES = wire.ROUND_MEANS, wire.ROUND_SUMMARIES
POOL, NETWORK = wire.SCOPE_POOL, wire.SCOPE_NETWORK
# The levels differ, so that an upload added to the wrong one shows too.
HEIGHT = {
    (MEANS, POOL): 1,
    (MEANS, NETWORK): 3,
    (SUMMARIES, NETWORK): 0.5,
    (SUMMARIES, POOL): -0.375,
}
HANDED_ON = [7.0]
RECOVERY = Recovery(collusion=0.1, dropouts=0.1)


@cache
def identity(party):
    return generate_identity()


def make_config(count=3, recovery=RECOVERY, **settings):
    sites = tuple(NAMES[:count])
    parties = (AGGREGATOR, ANALYST, *map(site_party, sites))
    levels = list(HEIGHT)[1:] if recovery else [(MEANS, POOL), (SUMMARIES, POOL)]
    return Config(
        digest=bytes(32),
        sites=sites,
        cards={party: identity(party).card for party in parties},
        layouts={level: {"counts": len(NAMES)} for level in levels},
        recovery=recovery,
        handed_on=len(HANDED_ON),
        **{"min_pool": 3, "targets": sites} | settings,
    )


def indicator(sites, round_, scope):
    return np.array([HEIGHT[round_, scope] * (name in sites) for name in NAMES], float)


def one_hot(name, **settings):
    def vectors(round_):
        return {scope: indicator(name, round_, scope) for scope in (POOL, NETWORK)}

    return Contribution(
        means=lambda plan: vectors(MEANS),
        summary=lambda plan, reference: vectors(SUMMARIES),
        exposed_means=lambda: np.ones(1),
        **settings,
    )


class NoStatistics:
    def reference(self, means, exposed, plan):
        return wire.Reference(centre=[0], scale=[1])

    def hand_on(self, sums, reference):
        return np.array(HANDED_ON)


def make_member(party, config, key, secret, **settings):
    if name := site_name(party):
        return Site(name, config, identity(party), secret, one_hot(name, **settings))
    return Analyst(config, identity(party), key, secret[:32], NoStatistics())

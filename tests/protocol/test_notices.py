"""Sites that share what they have checked must refuse all that one alone would."""

import pytest

from secagg.protocol.config import AGGREGATOR, site_party
from secagg.protocol.messages import Author, Refusal
from secagg.protocol.notices import Notices
from secagg.protocol.site import Site
from secagg.wire import secagg_pb2 as wire
from tests.protocol.stage import identity, make_config, one_hot

RUN = bytes(16)
CONFIG = make_config(6, recovery=None)


def roster(ready):
    author = Author(AGGREGATOR, identity(AGGREGATOR), CONFIG)
    return author.write(RUN, wire.ROUND_ENROL, wire.Message(roster={"ready": ready})).signed


def test_sites_share_a_plan_only_if_they_were_given_one_roster():
    notices = Notices(CONFIG)

    def plan(name, ready):
        site = Site(name, CONFIG, identity(site_party(name)), bytes(64), one_hot(name), notices)
        site.receive(roster(list(ready)))
        return site.plan

    first, again, other = plan("A", "ABCDEF"), plan("B", "ABCDEF"), plan("C", "ABCD")
    assert first is again
    assert (len(first.pools), len(other.pools)) == (2, 1)


def test_a_known_signature_on_other_bytes_is_refused():
    notices, genuine = Notices(CONFIG), roster(list("ABCDEF"))
    notices.verified(genuine, RUN)
    forged = wire.Signed(message=roster(list("ABC")).message, signature=genuine.signature)
    with pytest.raises(Refusal, match="signature"):
        notices.verified(forged, RUN)


def test_a_known_message_is_refused_in_another_run():
    notices = Notices(CONFIG)
    notices.verified(roster(list("ABC")), RUN)
    with pytest.raises(Refusal, match="another run"):
        notices.verified(roster(list("ABC")), bytes([1] * 16))


def test_a_roster_that_names_a_stranger_is_refused():
    with pytest.raises(Refusal, match="not in the study"):
        Notices(CONFIG).verified(roster(list("ABZ")), RUN)

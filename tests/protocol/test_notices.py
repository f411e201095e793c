"""Sites that share what they have checked must refuse all that one alone would."""

import pytest

from secagg.protocol.config import AGGREGATOR
from secagg.protocol.messages import Author, Refusal
from secagg.protocol.notices import Notices
from secagg.wire import secagg_pb2 as wire
from tests.protocol.stage import identity, make_config

RUN = bytes(16)
CONFIG = make_config(6, recovery=None)


def roster(ready):
    author = Author(AGGREGATOR, identity(AGGREGATOR), CONFIG)
    return author.write(RUN, wire.ROUND_ENROL, wire.Message(roster={"ready": ready})).signed


def test_one_roster_gives_one_plan_and_another_its_own():
    notices = Notices(CONFIG)
    first, again, other = (
        notices.plan(notices.verified(roster(list(ready)), RUN))
        for ready in ("ABCDEF", "ABCDEF", "ABCD")
    )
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

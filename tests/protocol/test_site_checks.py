"""What a site does with lists, rosters and references that an honest aggregator would not send."""

import pytest

from secagg.crypto.keys import exchange_key
from secagg.crypto.sealing import open_sealed
from secagg.protocol.aggregator import Aggregator
from secagg.protocol.config import AGGREGATOR, ANALYST, site_party
from secagg.protocol.keyring import MASK_KEY, SELF_MASK, UNMASKING, new_site_secret
from secagg.protocol.messages import Author, Refusal
from secagg.wire import secagg_pb2 as wire
from tests.protocol.stage import (
    MEANS,
    NETWORK,
    POOL,
    SUMMARIES,
    identity,
    make_config,
    make_member,
)


class Run:
    """An honest run, in which the test may stop a kind of message, or swap it on its way."""

    def __init__(self, make_key, config, settings=None):
        self.config, self.secret, key = config, new_site_secret(), make_key(config.parameters)
        self.aggregator = Aggregator(config, identity(AGGREGATOR))
        self.roles = {ANALYST: make_member(ANALYST, config, key, self.secret)}
        for name in config.sites:
            party, own = site_party(name), (settings or {}).get(name, {})
            self.roles[party] = make_member(party, config, key, new_site_secret(), **own)
        self.record = []

    def play(self, mail=lambda party, message: message, silent=lambda message: False):
        while messages := [one for role in self.roles.values() for one in role.advance()]:
            for message in messages:
                late = message.kind in ("confirmation", "unmasking") and (
                    message.step != self.aggregator.step
                )
                if not (silent(message) or late):
                    self.deliver(
                        self.aggregator.receive(message.sender, message.kind, message.signed), mail
                    )
        return self

    def deliver(self, entries, mail=lambda party, message: message):
        for entry in entries:
            self.record.append(entry.message)
            for party in entry.recipients:
                if message := mail(party, entry.message):
                    self.roles[party].receive(message.signed)

    def forged(self, sender, round_, **body):
        author = Author(sender, identity(sender), self.config)
        return author.write(self.roles[ANALYST].run, round_, wire.Message(**body))

    def answers(self, round_, lists):
        """The shares that each site releases, when each is shown its own list of the lost."""
        sites, tags = {name: self.roles[site_party(name)] for name in lists}, {}
        for name, site in sites.items():
            listed = self.forged(AGGREGATOR, round_, survivors={"lost": list(lists[name])})
            site.receive(listed.signed)
            for message in site.advance():
                tags[name] = message.body.confirmation.tags
        found = {name: set() for name in sites}
        for name, site in sites.items():
            told = {sender: each[name] for sender, each in tags.items() if name in each}
            site.receive(self.forged(AGGREGATOR, round_, confirmed={"tags": told}).signed)
            for answer in (message.body.unmasking for message in site.advance()):
                key, purpose = exchange_key(self.secret[:32]), UNMASKING + answer.survivors
                shares = wire.Shares.FromString(open_sealed(answer.sealed, key, purpose)).shares
                found[name] |= {(share.site, share.scope, share.secret) for share in shares}
        return found

    def answer_to(self, name, round_, lost):
        """One site's shares, when every site is shown the same list."""
        return self.answers(round_, dict.fromkeys(self.config.sites, lost))[name]

    @property
    def closing(self):
        return self.roles[ANALYST].closing


def before_the_list(make_key, round_, config, settings=None):
    def mail(party, message):
        return None if (message.kind, message.body.round) == ("survivors", round_) else message

    return Run(make_key, config, settings).play(mail)


def test_a_site_answers_one_list_a_round(clear_key):
    run = before_the_list(clear_key, MEANS, make_config(4))
    first = {("B", NETWORK, SELF_MASK), ("C", NETWORK, SELF_MASK), ("D", NETWORK, MASK_KEY)}
    assert run.answer_to("A", MEANS, ["D"]) == first
    assert run.answer_to("A", MEANS, []) == set()


@pytest.mark.parametrize("round_", [MEANS, SUMMARIES])
def test_two_lists_get_no_shares(clear_key, round_):
    """Their answers would rebuild A's and B's self masks and C's and D's keys, and open A + B."""
    run = before_the_list(clear_key, round_, make_config(4))
    assert not any(run.answers(round_, {"A": "D", "C": "D", "B": "C", "D": "C"}).values())


def test_a_list_that_brings_back_a_lost_site_is_refused(clear_key):
    run = Run(clear_key, make_config(5))
    run.play(silent=lambda message: (message.kind, message.sender) == ("dealing", "site:E"))
    run.deliver(run.aggregator.expire())
    run.play(lambda party, message: None if message.kind == "survivors" else message)
    with pytest.raises(Refusal, match="a site that was lost before"):
        run.answer_to("A", MEANS, [])


def test_a_reference_that_regroups_the_sites_gets_no_upload(clear_key):
    run = Run(clear_key, make_config(6))

    def mail(party, message):
        halves = [{"scope": NETWORK, "members": half} for half in (list("ABC"), list("DEF"))]
        other = {"centre": [0], "scale": [1], "decrypted": halves}
        swap = (party, message.kind) == ("site:A", "reference")
        return run.forged(ANALYST, wire.ROUND_REFERENCE, reference=other) if swap else message

    (lost,) = run.play(mail).closing.lost
    assert lost.site == "A" and "names other sums" in lost.reason


def test_a_site_whose_pool_starts_under_its_floor_stays_out_alone(clear_key):
    config = make_config(5, listed_pools=(tuple("ABCDE"),))
    run = Run(clear_key, config, {"B": {"min_pool": 5}, "E": {"objection": "too small"}}).play()
    attendance = run.roles[ANALYST].conclusion().attendance
    assert attendance.pools == (tuple("ACD"),) and "at least 5" in attendance.excluded["B"]


def test_earlier_pools_override_size_and_are_summed_whole_or_not_at_all(clear_key):
    earlier = {n: {"earlier_pool": tuple(pool)} for pool in ("ADG", "BEHZ") for n in pool}
    run = Run(clear_key, make_config(8), earlier).play()
    attendance = run.roles[ANALYST].conclusion().attendance
    assert attendance.pools == (tuple("ADG"),)
    assert "would expose Z" in attendance.voided[tuple("BEH")]
    assert "too few sites" in attendance.voided[tuple("CF")]
    assert (NETWORK, tuple("ABCDEFGH")) in run.roles[ANALYST].decrypted(SUMMARIES)
    assert run.roles["site:B"].conclusion().sums


def test_a_site_that_is_listed_as_lost_does_not_answer(clear_key):
    assert before_the_list(clear_key, MEANS, make_config(4)).answer_to("A", MEANS, ["A"]) == set()


def test_a_list_under_the_floor_is_refused(clear_key):
    run = before_the_list(clear_key, MEANS, make_config(5))
    with pytest.raises(Refusal, match="too many dropouts: 2 of 5"):
        run.answer_to("A", MEANS, ["D", "E"])


def test_a_short_pool_gets_no_shares_while_its_members_count_in_the_network(clear_key):
    shares = before_the_list(clear_key, SUMMARIES, make_config(6)).answer_to("A", SUMMARIES, ["B"])
    assert {scope for _, scope, _ in shares} == {NETWORK}


def test_a_mates_higher_floor_binds_the_whole_pool(clear_key):
    config = make_config(7, listed_pools=(tuple("ABCD"), tuple("EFG")))
    for settings, scopes in (({}, {NETWORK, POOL}), ({"B": {"min_pool": 4}}, {NETWORK})):
        run = before_the_list(clear_key, SUMMARIES, config, settings)
        assert {scope for _, scope, _ in run.answer_to("A", SUMMARIES, ["D"])} == scopes


def test_a_roster_that_misstates_a_declaration_gets_no_shares(clear_key):
    run = Run(clear_key, make_config(4))

    def mail(party, message):
        if (party, message.kind) != ("site:A", "roster"):
            return message
        roster = wire.Roster.FromString(message.body.roster.SerializeToString())
        roster.declarations[0].nonce = bytes(16)
        return run.forged(AGGREGATOR, wire.ROUND_ENROL, roster=roster)

    run.play(mail)
    assert [one.kind for one in run.record if one.sender == "site:A"] == ["enrolment", "withdrawal"]
    assert [(one.site, one.reason) for one in run.closing.lost] == [
        ("A", "withdrew: the roster misstates what a site declared")
    ]
    assert not run.closing.failure


@pytest.mark.parametrize(
    ("settings", "opened"),
    [({}, False), ({"recovery": None}, False), ({"recovery": None, "binds_inputs": False}, True)],
    ids=["noisy", "exact", "format 1"],
)
def test_sites_told_two_references_add_up_to_garbage(clear_key, settings, opened):
    run = Run(clear_key, make_config(4, **settings))

    def mail(party, message):
        if (party, message.kind) != ("site:A", "reference"):
            return message
        other = {
            "centre": [0],
            "scale": [2.0**-80],
            "decrypted": message.body.reference.decrypted,
        }
        return run.forged(ANALYST, wire.ROUND_REFERENCE, reference=other)

    run.play(mail)
    assert bool(run.roles[ANALYST].decrypted(SUMMARIES)) == opened
    assert ("integrity check" in run.closing.failure) != opened


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("dealing", "2 of 5 sites were lost, and the network's sum needs 4 (D, E missed the means"),
        ("upload", "2 of 5 sites were lost, and the network's sum needs 4 (D, E missed the means"),
        ("confirmation", "D, E did not help to unmask the means in time"),
        ("unmasking", "D, E did not help to unmask the means in time"),
    ],
)
def test_too_many_dropouts_end_the_run_and_are_named(clear_key, kind, words):
    run = Run(clear_key, make_config(5))
    run.play(silent=lambda message: message.kind == kind and message.sender in ("site:D", "site:E"))
    assert list(run.aggregator.status().waiting_for) == ["site:D", "site:E"]
    run.deliver(run.aggregator.expire())
    assert run.closing.failure.startswith(f"too many dropouts: {words}")


def test_the_aggregator_passes_a_delivery_to_targets_alone(clear_key):
    run, held = Run(clear_key, make_config(targets=("A",))), []
    run.play(silent=lambda message: message.kind == "delivery" and not held.append(message))
    (honest,) = held
    widened = wire.Delivery()
    widened.CopyFrom(honest.body.delivery)
    widened.sealed_keys["B"] = widened.sealed_keys["A"]
    forged = run.forged(ANALYST, honest.body.round, delivery=widened)
    with pytest.raises(Refusal, match="no target"):
        run.aggregator.receive(ANALYST, "delivery", forged.signed)
    passed_on, _ = run.aggregator.receive(ANALYST, "delivery", honest.signed)
    assert passed_on.recipients == (site_party("A"),)

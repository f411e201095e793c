"""Checking a transcript's messages against each other.

A keeper can sign any list of messages, but it cannot forge the other parties' messages, and those
refer to each other. This is written apart from the roles, so that it does not share their faults.
"""

import math
from collections.abc import Iterable, Mapping

from secagg.crypto.envelope import checked_vector
from secagg.crypto.parameters import Parameters, SumError
from secagg.crypto.public import Encrypted, PublicKey
from secagg.parties.transcript import decrypted_rows
from secagg.privacy.audit.record import Record
from secagg.protocol.config import AGGREGATOR, ANALYST, site_name, site_party
from secagg.protocol.messages import (
    UPLOAD_ROUNDS,
    Entry,
    Refusal,
    SignedMessage,
    Summed,
    read_sums,
    round_name,
    vectors_of,
    verify,
)
from secagg.protocol.plan import Cohort, Plan
from secagg.protocol.pools import Pool
from secagg.protocol.roster import ABSENT, under_floor
from secagg.wire import secagg_pb2 as wire


class Inconsistent(Exception):
    """Messages that no honest run could have left."""


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise Inconsistent(problem)


class Checker:
    """Fills a record. It holds one running total for each open sum, and no upload."""

    def __init__(self, record: Record) -> None:
        self._record, self._config = record, record.transcript.config
        self._site = site_name(record.keeper)
        self._rounds: dict[bool, wire.Round] = {}
        self._key: PublicKey | None = None
        self._enrolments: dict[str, SignedMessage] = {}
        self._totals: dict[Cohort, Encrypted] = {}
        self._keyed: dict[str, Pool] = {}
        self._dealings: dict[str, wire.Dealing] = {}
        self._dealt: set[str] = set()
        self._tags: dict[str, Mapping[str, bytes]] = {}
        self._answered: set[str] = set()
        self._ended: set[wire.Round] = set()

    def read(self, entry: Entry) -> None:
        """Check the next message against those before it."""
        message, record = entry.message, self._record
        self._check_order(message)
        try:
            about = self._read_body(entry)
        except (SumError, Refusal) as error:
            raise Inconsistent(str(error)) from None
        topic = (message.sender, message.body.round, message.kind, about)
        _require(topic not in record.digests, f"the {message.kind} is repeated")
        record.digests[topic] = message.digest
        audience = self._audience(message, about)
        if record.complete:
            expected = audience
        elif message.sender == record.keeper:
            expected = {AGGREGATOR}
        else:
            expected = audience & {record.keeper}
        _require(set(entry.recipients) == expected, f"the {message.kind} went to the wrong parties")
        for party in expected | ({AGGREGATOR} - {message.sender} if record.complete else set()):
            record.received[party][message.kind] += 1

    def finish(self) -> None:
        """Check that nothing which the closing implies is missing."""
        record = self._record
        if record.closing is None:
            raise Inconsistent("the run's closing is missing")
        means = read_sums(record.reference.decrypted) if record.reference else ()
        listed = decrypted_rows("means", means) + decrypted_rows(
            "summaries", record.delivered or ()
        )
        _require(
            record.transcript.manifest.get("decrypted") == listed,
            "its manifest and its messages list different decrypted sums",
        )
        if record.closing.failure:
            return
        _require(record.reference is not None, "the reference is missing")
        pooled = self._pooled()
        kept = pooled - {name for void in record.closing.voided for name in void.pool.members}
        kept -= {lost.site for lost in record.closing.lost}
        if self._site is None or (self._site in pooled and self._site in self._config.targets):
            _require(record.delivered is not None, "the delivery is missing")
            pools = (one for one in record.delivered or () if one[0] == self._config.delivered)
            _require(_members(pools) == kept, "the closing omits a lost pool or site")
        if self._site in kept:
            uploaded = all(self._site in record.uploads[round_] for round_ in UPLOAD_ROUNDS)
            _require(uploaded, "an upload that was summed is missing")

    def _check_order(self, message: SignedMessage) -> None:
        _require(self._record.closing is None, "a message follows the closing")
        _require((message.kind == "opening") == (self._key is None), "the opening is not first")
        # A member records its own messages when it writes them, which may be late.
        own = message.sender == self._record.keeper and not self._record.complete
        _require(message.body.round >= self._rounds.get(own, 0), "the rounds are out of order")
        _require(message.body.round not in self._ended, "a message follows the end of its round")
        self._rounds[own] = message.body.round

    def _read_body(self, entry: Entry) -> tuple[object, ...]:
        """Check one kind of message, and give whom it is about, if a round has several."""
        message, record = entry.message, self._record
        body = message.body
        match message.kind:
            case "opening":
                record.largest_pool = body.opening.largest_pool
                parameters = Parameters(record.largest_pool, self._config.ckks)
                self._key = PublicKey(body.opening.public_context, parameters)
            case "enrolment":
                _require(record.plan is None, "an enrolment follows the roster")
                self._enrol(message, (AGGREGATOR, ANALYST))
            case "roster":
                self._roster(body.roster)
            case "pool_keys":
                return self._pool_keys(body)
            case "dealing":
                self._dealings[site_name(message.sender) or ""] = body.dealing
            case "dealt":
                return self._passed_on(body.dealt)
            case "survivors":
                self._survivors(body)
            case "confirmation":
                self._tags[site_name(message.sender) or ""] = body.confirmation.tags
            case "confirmed":
                return self._confirmed(body.confirmed)
            case "unmasking":
                self._unmasking(message)
            case "upload":
                self._upload(message)
            case "pool_sum":
                return self._pool_sum(body)
            case "round_end":
                self._round_end(body)
            case "reference":
                self._reference(body.reference)
            case "delivery":
                record.delivered = self._opened(wire.ROUND_SUMMARIES, body.delivery.decrypted)
                record.readers = tuple(sorted(body.delivery.sealed_keys))
            case "closing":
                record.closing = body.closing
        return ()

    def _enrol(self, message: SignedMessage, holders: tuple[str, ...]) -> None:
        site = site_name(message.sender) or ""
        self._enrolments[site] = message
        if message.body.enrolment.exposed_means:
            self._record.exposed[site] = (*self._record.exposed.get(site, ()), *holders)

    def _roster(self, roster: wire.Roster) -> None:
        reasons = {exclusion.site: exclusion.reason for exclusion in roster.excluded}
        reasons |= dict.fromkeys(roster.ready, "")
        _require(set(reasons) == set(self._config.sites), "the roster does not list every site")
        for site in self._config.sites if self._site is None else (self._site,):
            message = self._enrolments.get(site)
            said = ABSENT if message is None else message.body.enrolment.objection
            late = self._site is not None and reasons[site] == ABSENT
            floor = 0 if message is None else message.body.enrolment.declaration.floor
            agrees = reasons[site] == said or (floor and reasons[site] == under_floor(floor))
            _require(late or agrees, f"the roster and {site}'s enrolment disagree")
        self._record.plan = plan = Plan(self._config, roster)
        out = {exclusion.site for exclusion in roster.excluded}
        _require(
            set(plan.sites) == set(roster.ready) - out, "the roster's pools are not the study's"
        )
        for site, message in self._enrolments.items():
            self._check_declaration(site, message)

    @property
    def _plan(self) -> Plan:
        if self._record.plan is None:
            raise Inconsistent("the roster is missing or out of place")
        return self._record.plan

    def _pooled(self) -> set[str]:
        return set(self._plan.sites)

    def _check_declaration(self, site: str, enrolment: SignedMessage) -> None:
        declared = self._plan.declarations.get(site)
        agrees = declared is None or declared == enrolment.body.enrolment.declaration
        _require(agrees, f"the roster misstates what {site} declared")

    def _pool_keys(self, body: wire.Message) -> Pool:
        known = {one.signed.signature: one for one in self._enrolments.values()}
        messages = [
            known[one.signature]
            if one.signature in known and known[one.signature].signed == one
            else verify(one, self._config, body.run)
            for one in body.pool_keys.enrolments
        ]
        peers = tuple(site_name(message.sender) or "" for message in messages)
        _require(set(peers) <= self._pooled(), "a pool holds a site that the roster left out")
        readers = [site for site in peers if self._plan.peers(site) == peers]
        _require(readers, "the keys are not those of any site's pool and neighbours")
        self._keyed |= dict.fromkeys(readers, peers)
        for site, message in zip(peers, messages, strict=True):
            genuine = message.kind == "enrolment" and self._enrolments.get(site, message) == message
            _require(genuine, f"a pool was sent something other than {site}'s enrolment")
            self._check_declaration(site, message)
            self._enrol(message, (AGGREGATOR, ANALYST, *map(site_party, readers)))
        return peers

    def _passed_on(self, dealt: wire.Dealt) -> Pool:
        self._dealt.add(dealt.site)
        if self._record.complete:
            dealers = self._pooled().difference(dealt.lost)
            _require(dealers <= self._dealings.keys(), "a site's shares are missing")
            near = dealers.intersection(self._keyed.get(dealt.site, ())) - {dealt.site}
            sealed = {name: self._dealings[name].sealed.get(dealt.site) for name in near}
            _require(dict(dealt.sealed) == sealed, "a site was sent shares that were not dealt")
        return (dealt.site,)

    def _upload(self, message: SignedMessage) -> None:
        record, site, round_ = self._record, site_name(message.sender) or "", message.body.round
        _require(site in self._keyed, f"{site} uploads without its pool's keys")
        _require(site in self._dealt or not self._config.recovery, f"{site} has no shares")
        if round_ == wire.ROUND_SUMMARIES:
            _require(record.reference is not None, "a summary precedes the reference")
        for scope, vector in vectors_of(message.body.upload).items():
            cohort = self._plan.cohort(site, scope)
            if cohort is None or vector.pool != cohort.label():
                raise Inconsistent(f"{site} uploads to a sum that it is not in")
            share, total = self._load(round_, vector), self._totals.get(cohort)
            if record.complete:  # A site's own transcript has no sum, and no end of a round.
                self._totals[cohort] = share if total is None else total + share
        record.uploads[round_].add(site)
        stated = message.body.upload.calibration
        _require(math.isfinite(stated.scale), f"{site} states noise that is not finite")
        # A copy, since a part of a message would keep all of it in memory.
        record.calibrations[round_][site] = wire.Calibration(
            length=stated.length, scale=stated.scale
        )

    def _survivors(self, body: wire.Message) -> None:
        record, lost = self._record, set(body.survivors.lost)
        _require(set(body.survivors.dropped) <= lost <= self._pooled(), "the list is malformed")
        if record.complete:
            agrees = self._pooled() - lost == record.uploads[body.round]
            _require(agrees, "the list of survivors is not that of the uploads")
        record.survivors[body.round] = body.survivors

    def _confirmed(self, confirmed: wire.Confirmed) -> Pool:
        if self._record.complete:
            sent = {
                n: tags[confirmed.site] for n, tags in self._tags.items() if confirmed.site in tags
            }
            _require(dict(confirmed.tags) == sent, "a site was sent other tags than were made")
        return (confirmed.site,)

    def _unmasking(self, message: SignedMessage) -> None:
        site, round_ = site_name(message.sender) or "", message.body.round
        told = (AGGREGATOR, round_, "confirmed", (site,)) in self._record.digests
        _require(told or self._record.keeper == ANALYST, f"{site} answers an unconfirmed list")
        listed = self._record.digests.get((AGGREGATOR, round_, "survivors", ()))
        _require(message.body.unmasking.survivors == listed, "an answer is to another list")
        self._answered.add(site)

    def _pool_sum(self, body: wire.Message) -> Summed:
        record, vector = self._record, body.pool_sum.sum
        (summed,), claimed = read_sums([vector.pool]), self._load(body.round, vector)
        cohort = self._plan.cohort(min(summed[1], default=""), summed[0])
        if record.complete:
            topics = ((site_party(site), body.round, "upload", ()) for site in summed[1])
            named = [record.digests.get(topic) for topic in topics] == body.pool_sum.uploads
            if cohort is None or cohort not in self._totals or not named:
                raise Inconsistent("a sum does not follow the uploads that it names")
            _require(
                self._canonical(self._totals.pop(cohort)) == self._canonical(claimed),
                "a sum is not what its uploads add up to",
            )
        record.summed[body.round].add(summed)
        return summed

    def _round_end(self, body: wire.Message) -> None:
        record, round_, end = self._record, body.round, body.round_end
        complete, summed = set(read_sums(end.complete)), record.summed[round_]
        # With recovery, a sum may have been sent and then have lacked the shares to unmask it.
        fits = complete <= summed if self._config.recovery else complete == summed
        _require(fits, "the round's end lists other sums than it had")
        _require(set(end.answered) == self._answered, "an answer to the survivors is missing")
        if record.complete:
            _require(self._keyed.keys() == self._pooled(), "a pool's keys are missing")
            absent = self._pooled() - record.uploads[round_]
            whole = any(cohort.survivors(absent) for cohort in self._totals)
            _require(not whole, "a whole pool uploaded, and its sum is missing")
        self._totals.clear()
        self._tags.clear()
        self._answered.clear()
        self._ended.add(round_)

    def _reference(self, reference: wire.Reference) -> None:
        sums = self._opened(wire.ROUND_MEANS, reference.decrypted)
        centre = set(reference.centre_sites)
        from_sums = _members(one for one in sums if centre.issuperset(one[1]))
        if self._site is None:
            _require(
                centre <= from_sums | self._record.exposed.keys(),
                "the reference's centre is of sites whose means the analyst was not sent",
            )
        self._record.reference = reference

    def _opened(self, round_: wire.Round, listed: Iterable[wire.Pool]) -> tuple[Summed, ...]:
        """The sums that the analyst says it decrypted."""
        record, pools, name = self._record, read_sums(listed), round_name(round_)
        _require(len(set(pools)) == len(pools), "a decrypted sum is listed twice")
        _require(_members(pools) <= self._pooled(), "a decrypted sum holds a site that is out")
        if self._site is None:
            _require(round_ in self._ended, f"the end of the {name} round is missing")
            _require(set(pools) <= record.summed[round_], f"a decrypted {name} sum is missing")
        return pools

    def _load(self, round_: wire.Round, vector: wire.EncryptedVector) -> Encrypted:
        assert self._key is not None
        # A copy, since a part of a message keeps the whole message in memory.
        layout = wire.Layout.FromString(vector.layout.SerializeToString())
        first = self._record.layouts.setdefault((round_, vector.pool.scope), layout)
        _require(first == layout, "the layouts differ")
        return self._key.load(vector.ciphertexts, sum(size for _, size in layout.ListFields()))

    def _canonical(self, vector: Encrypted) -> list[bytes]:
        assert self._key is not None
        scale, ckks = self._key.parameters.scale, self._config.ckks
        return [checked_vector(data, scale, ckks) for data in vector.serialise()]

    def _audience(self, message: SignedMessage, about: tuple[object, ...]) -> set[str]:
        """Who the aggregator may pass a message to."""
        match message.kind:
            case "opening" | "reference":
                return set(map(site_party, self._config.sites))
            case "roster" | "closing":
                return {ANALYST, *map(site_party, self._config.sites)}
            case "enrolment" | "pool_sum" | "round_end" | "unmasking":
                return {ANALYST}
            case "pool_keys":
                return {site_party(str(n)) for n in about if self._keyed.get(str(n)) == about}
            case "dealt":
                return {site_party(message.body.dealt.site)}
            case "confirmed":
                return {site_party(message.body.confirmed.site)}
            case "survivors":
                return {ANALYST, *map(site_party, self._pooled())}
            case "delivery":
                return set(map(site_party, self._record.readers))
        return set()


def _members(sums: Iterable[Summed]) -> set[str]:
    return {site for _, members in sums for site in members}

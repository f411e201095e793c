"""A site: enrols, uploads its masked, encrypted vectors, and helps to unmask whole sums only.

It trusts the aggregator for nothing. It derives its own sums from the roster, checks its
neighbours' signatures, and checks each list of survivors against the floor and against its
neighbours' word.
"""

import hmac
import sys
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from secagg.crypto.fixed_point import Limbs, Values
from secagg.crypto.identity import Identity
from secagg.crypto.keys import exchange_key, public_bytes
from secagg.crypto.masks import expand, mask, pairwise_masks, unmasked
from secagg.crypto.parameters import SumError
from secagg.crypto.public import PublicKey
from secagg.crypto.sealing import seal_to, unseal
from secagg.protocol.conclusion import Conclusion, Opened
from secagg.protocol.config import Config, Level, site_name, site_party
from secagg.protocol.contribution import Contribution
from secagg.protocol.keyring import MASK_KEY, SELF_MASK, UNMASKING, Keyring, mask_key_of
from secagg.protocol.member import Member
from secagg.protocol.messages import (
    UPLOAD_FIELDS,
    Author,
    Fault,
    Refusal,
    SignedMessage,
    Summed,
    binding,
)
from secagg.protocol.notices import Notices
from secagg.protocol.plan import Cohort
from secagg.protocol.pools import Pool
from secagg.protocol.roster import under_floor
from secagg.wire import secagg_pb2 as wire


class Site(Member):
    """One hospital's part in one run."""

    def __init__(
        self,
        name: str,
        config: Config,
        identity: Identity,
        secret: bytes,
        contribution: Contribution,
        notices: Notices | None = None,
    ) -> None:
        super().__init__(Author(site_party(name), identity, config), notices)
        self.name = name
        self._contribution = contribution
        self._keyring = Keyring(name, config, secret)
        self._key: PublicKey | None = None
        self._peers: dict[str, wire.Enrolment] = {}
        self._unsummed: Pool | None = None
        self._uploaded: set[wire.Round] = set()
        self._delivered: bytes | None = None

    def listed_as_lost(self, round_: wire.Round) -> set[str]:
        """Who is missing from a round's list of survivors."""
        return set(self._told["survivors", round_].body.survivors.lost)

    def unmasks(self, round_: wire.Round) -> dict[Cohort, Pool]:
        """The sums that its answer to a round's list helps to open, and who is in each."""
        assert self.plan is not None
        lost = self.listed_as_lost(round_)
        sums = {one: one.survivors(lost) for one in self.plan.cohorts_of(self.name, round_)}
        floor = self._contribution.floor
        return {one: kept for one, kept in sums.items() if self.name in kept and len(kept) >= floor}

    def conclusion(self) -> Conclusion:
        """The same for every site that was told the same, and unsealed the same."""
        told = frozenset(message.digest for message in self._told.values())
        return self._notices.once((told, self._delivered), super().conclusion)

    def _read(self, message: SignedMessage) -> None:
        body = message.body
        try:
            if message.kind == "opening":
                self._key = PublicKey(body.opening.public_context, self.config.parameters)
            elif message.kind == "pool_keys" and not self._peers:
                self._peers = self._checked_peers(body)
            elif message.kind == "upload" and message.sender == self.party:
                self._uploaded.add(body.round)
            elif message.kind == "delivery":
                self._take_delivery(message)
        except SumError as error:
            raise Refusal(Fault.INVALID, str(error)) from None

    def _checked_peers(self, body: wire.Message) -> dict[str, wire.Enrolment]:
        """Each neighbour's enrolment, under that neighbour's own signature."""
        peers = {}
        for signed in body.pool_keys.enrolments:
            message = self._notices.verified(signed, body.run)
            name, enrolment = site_name(message.sender), message.body.enrolment
            if name is None or message.kind != "enrolment" or enrolment.objection:
                raise SumError("a pool member is not ready")
            peers[sys.intern(name)] = enrolment
        own = peers.get(self.name, wire.Enrolment())
        if own.delivery_key != public_bytes(self._keyring.delivery_key):
            raise SumError("the pool's keys do not include this site's own")
        return peers

    def _take_delivery(self, message: SignedMessage) -> None:
        delivery, scope = message.body.delivery, self.config.delivered
        pools = sum(kind == scope for kind, _ in message.decrypted)
        payload = unseal(
            delivery.sealed_sums,
            delivery.sealed_keys.get(self.name, b""),
            self._keyring.delivery_key,
            binding(self.config, message.body.run, wire.ROUND_DELIVER),
        )
        length = self.config.length(wire.ROUND_SUMMARIES, scope)
        if len(payload) != 8 * (length * pools + self.config.handed_on):
            raise SumError("the delivered sums have the wrong length")
        self._delivered = payload

    def _due(self) -> Iterator[SignedMessage]:
        if self._key is None:
            return
        if self.plan is None:
            if not self._has_spoken(wire.ROUND_ENROL):
                yield self._write(wire.ROUND_ENROL, wire.Message(enrolment=self._enrolment()))
            return
        if not self._peers or self.name not in self.plan.sites:
            return
        # A reference shows that the means round is over. An upload now would complete a void pool.
        round_ = wire.ROUND_MEANS if self.reference is None else wire.ROUND_SUMMARIES
        if ("survivors", round_) in self._told:
            if round_ in self._uploaded:
                yield from self._answer(round_)
        elif not self._has_spoken(round_):
            try:
                yield from self._offering(round_)
            except SumError as error:
                withdrawal = wire.Withdrawal(reason=str(error))
                yield self._write(round_, wire.Message(withdrawal=withdrawal))

    def _enrolment(self) -> wire.Enrolment:
        enrolment = self._contribution.standing(self.config, self.name, self._keyring.nonce)
        if not enrolment.objection:
            enrolment.MergeFrom(self._keyring.enrolment())
            if self.name == self.config.exposed_target:
                enrolment.exposed_means.extend(self._contribution.exposed_means().tolist())
        return enrolment

    def _offering(self, round_: wire.Round) -> Iterator[SignedMessage]:
        """Its shares if they are still to be dealt, and otherwise its upload."""
        assert self.plan is not None
        if self.config.recovery is not None and ("dealt", wire.ROUND_MEANS) not in self._parcels:
            if round_ == wire.ROUND_MEANS and not self._has_spoken(round_, wire.STEP_DEAL):
                self._check_peers()
                dealing = self._keyring.deal(self.plan, self._peers, self._tie)
                yield self._write(round_, wire.Message(dealing=dealing))
            return
        if self.config.recovery is not None and self.reference is not None:
            if ("survivors", wire.ROUND_MEANS) not in self._told:
                return
            self._check_reference()
        lost, cohorts = self._lost(round_), self.plan.cohorts_of(self.name, round_)
        sums = {one: members for one in cohorts if self.name in (members := one.survivors(lost))}
        if not sums:
            return
        self._check_peers()
        if min(map(len, sums.values())) < self._contribution.floor:
            raise SumError(under_floor(self._contribution.floor))
        if self.reference is None:
            values = self._contribution.means(self.plan)
        else:
            values = self._contribution.summary(self.plan, self.reference)
        vectors = {
            UPLOAD_FIELDS[one.scope]: self._masked(round_, one, lost, values[one.scope])
            for one in sums
        }
        calibration = self._contribution.calibration(self.plan, round_)
        upload = wire.Upload(**vectors, calibration=calibration)
        yield self._write(round_, wire.Message(upload=upload))

    def _check_peers(self) -> None:
        assert self.plan is not None
        if tuple(sorted(self._peers)) != self.plan.peers(self.name):
            raise SumError("the keys it was sent are not those of its pool")
        unstated = wire.Declaration()
        for name, enrolment in self._peers.items():
            if self.plan.declarations.get(name, unstated) != enrolment.declaration:
                raise SumError("the roster misstates what a site declared")
        # A site restarted under a stricter policy may be enrolled and yet object.
        if objection := self._contribution.objection_to(self.config, self.name):
            raise SumError(objection)
        declared = self.plan.declarations.get(self.name)
        if declared is not None and declared.floor < self._contribution.floor:
            raise SumError("its own policy now requires a larger pool than it declared")

    def _check_reference(self) -> None:
        """The number of sites that it names sets the size of this site's noise."""
        assert self.plan is not None
        lost = self.listed_as_lost(wire.ROUND_MEANS)
        if sorted(self._first_sums) != self.plan.sums(wire.ROUND_MEANS, lost):
            raise SumError("the reference names other sums than the first round's")

    def _lost(self, round_: wire.Round) -> set[str]:
        """The sites that it knows to be out when a round's uploads begin."""
        assert self.plan is not None
        lost: set[str] = set()
        if (parcel := self._parcel("dealt", wire.ROUND_MEANS)) is not None:
            lost.update(parcel.dealt.lost)
            lost.update(self._peers.keys() - {self.name, *parcel.dealt.sealed})
        if round_ == wire.ROUND_SUMMARIES and self.reference is not None:
            if self._unsummed is None:
                summed = (members for _, members in self._first_sums)
                self._unsummed = tuple(set(self.plan.sites).difference(*summed))
            lost.update(self._unsummed)
        return lost

    @property
    def _first_sums(self) -> tuple[Summed, ...]:
        return self._told["reference", wire.ROUND_REFERENCE].decrypted

    def _masked(
        self, round_: wire.Round, cohort: Cohort, lost: Collection[str], values: Values
    ) -> wire.EncryptedVector:
        assert self._key is not None
        level, parameters = (round_, cohort.scope), self.config.parameters
        if parameters.ckks.plain:
            slots: Limbs | Values = unmasked(values, parameters)
        else:
            masks = self._masks(level, cohort, lost, len(values))
            slots = mask(values, masks, len(cohort.members), parameters)
        return wire.EncryptedVector(
            pool=cohort.label(),
            layout=self.config.layout(*level),
            ciphertexts=self._key.encrypt(slots),
        )

    def _masks(self, level: Level, cohort: Cohort, lost: Collection[str], length: int) -> Limbs:
        present = (self.name, *(n for n in cohort.graph.neighbours(self.name) if n not in lost))
        keys = {name: mask_key_of(self._peers[name], self.config, level) for name in present}
        shape = self.mask_purpose(*level, keys), length, self.config.parameters
        key = exchange_key(self._keyring.secret(level, MASK_KEY))
        masks = pairwise_masks(self.name, key, keys, *shape)
        if self.config.recovery is not None:
            masks += expand([self._keyring.secret(level, SELF_MASK)], *shape)
        return masks

    def _answer(self, round_: wire.Round) -> Iterator[SignedMessage]:
        """Its confirmation of the round's list, and once its neighbours' have come, its shares."""
        assert self.plan is not None
        listed, confirmed = self._told["survivors", round_], self._parcel("confirmed", round_)
        lost = self.listed_as_lost(round_)
        step = wire.STEP_CONFIRM if confirmed is None else wire.STEP_UNMASK
        if self.name in lost or self._has_spoken(round_, step):
            return
        if not self._lost(round_) <= lost:
            raise Refusal(Fault.INVALID, "the list of survivors has a site that was lost before")
        if failure := self.plan.losses_beyond(lost):
            raise Refusal(Fault.INVALID, f"the list of survivors shows {failure}")
        if confirmed is not None:
            yield self._unmasking(round_, listed, confirmed.confirmed.tags)
            return
        peers = {name: peer for name, peer in self._peers.items() if name != self.name}
        tags = {
            n: self._keyring.tag(listed.digest, self.name, n, peer) for n, peer in peers.items()
        }
        yield self._write(round_, wire.Message(confirmation=wire.Confirmation(tags=tags)))

    def _unmasking(
        self, round_: wire.Round, listed: SignedMessage, tags: Mapping[str, bytes]
    ) -> SignedMessage:
        lost, gone = self.listed_as_lost(round_), self._lost(round_)
        agreeing = {
            name
            for name in self._peers.keys() & tags.keys() - lost
            if hmac.compare_digest(
                tags[name], self._keyring.tag(listed.digest, name, self.name, self._peers[name])
            )
        }
        wanted = {
            cohort: {name: MASK_KEY if name in lost else SELF_MASK for name in near - gone}
            for cohort in self.unmasks(round_)
            if len((near := set(cohort.graph.neighbours(self.name))) & agreeing)
            >= cohort.graph.threshold
        }
        parcel = self._parcel("dealt", wire.ROUND_MEANS)
        assert parcel is not None
        analyst = self._told["opening", wire.ROUND_OPEN].body.opening.unmasking_key
        try:
            shares = self._keyring.shares_for(round_, wanted, parcel.dealt, self._peers, self._tie)
            sealed = seal_to(shares.SerializeToString(), analyst, UNMASKING + listed.digest)
        except SumError as error:
            raise Refusal(Fault.INVALID, str(error)) from None
        unmasking = wire.Unmasking(survivors=listed.digest, sealed=sealed)
        return self._write(round_, wire.Message(unmasking=unmasking))

    @property
    def _tie(self) -> bytes:
        """Shares open only for a neighbour that was given the same roster."""
        return self._told["roster", wire.ROUND_ENROL].digest

    def _opened(self) -> tuple[Opened, Values]:
        if self._delivered is None:
            return {}, np.empty(0)
        scope, delivery = self.config.delivered, self._told["delivery", wire.ROUND_DELIVER]
        pools = [one for one in delivery.decrypted if one[0] == scope]
        length = self.config.length(wire.ROUND_SUMMARIES, scope)
        sums, handed_on = np.split(np.frombuffer(self._delivered, "<f8"), [length * len(pools)])
        delivered = dict(zip(pools, sums.reshape(-1, length), strict=True))
        return {wire.ROUND_SUMMARIES: delivered} if delivered else {}, handed_on

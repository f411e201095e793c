"""The analyst: holds the run's CKKS key, and decrypts each whole sum once."""

import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Protocol

import numpy as np

from secagg.crypto.fixed_point import Limbs, Values
from secagg.crypto.identity import Identity
from secagg.crypto.keys import KEY_BYTES, exchange_key, public_bytes
from secagg.crypto.parameters import SumError
from secagg.crypto.sealing import seal
from secagg.crypto.secret import SecretKey
from secagg.protocol.conclusion import Opened
from secagg.protocol.config import ANALYST, Config, site_name
from secagg.protocol.keyring import mask_key_of
from secagg.protocol.member import Member
from secagg.protocol.messages import (
    RUN_ID_BYTES,
    UPLOAD_ROUNDS,
    Author,
    Fault,
    Refusal,
    SignedMessage,
    Summed,
    binding,
    read_sums,
    wire_sums,
)
from secagg.protocol.plan import Cohort, Plan
from secagg.protocol.pools import Pool
from secagg.protocol.recovery import Gathered, gather_shares, masks_left
from secagg.wire import secagg_pb2 as wire


class Statistics(Protocol):
    """What the analyst works out from the sums, which the protocol only carries."""

    def reference(
        self, means: Mapping[Summed, Values], exposed: Values | None, plan: Plan
    ) -> wire.Reference:
        """From the first round's sums, and the exposed target's means if there is one."""

    def hand_on(self, sums: Opened, reference: wire.Reference) -> Values:
        """What the target hospitals get beside the pools' sums."""


def new_analyst_secret() -> bytes:
    """The one-run key to which sites seal their shares, from the operating system."""
    return secrets.token_bytes(KEY_BYTES)


class Analyst(Member):
    """The analyst's part in one run."""

    def __init__(
        self,
        config: Config,
        identity: Identity,
        key: SecretKey,
        secret: bytes,
        statistics: Statistics | None = None,
    ) -> None:
        """With no `statistics` it opens a run and decrypts the first round, and goes no further."""
        super().__init__(Author(ANALYST, identity, config))
        self._key, self._unmasking_key = key, exchange_key(secret)
        self._statistics = statistics
        self._enrolments: dict[str, wire.Enrolment] = {}
        self._sealed: dict[tuple[wire.Round, Summed], wire.EncryptedVector] = {}
        self._answers: defaultdict[wire.Round, dict[str, wire.Unmasking]] = defaultdict(dict)
        self._ends: dict[wire.Round, wire.RoundEnd] = {}
        self._decrypted: dict[wire.Round, dict[Summed, Values]] = {}

    def decrypted(self, round_: wire.Round) -> dict[Summed, Values]:
        """Every sum of a finished round that passes its integrity check."""
        if round_ not in self._decrypted:
            sums, shares = {}, gather_shares(self._answers[round_].values(), self._unmasking_key)
            for summed in read_sums(self._ends[round_].complete):
                cohort, members = self._cohort_of(round_, summed), summed[1]
                ciphertexts = self._sealed[round_, summed].ciphertexts
                length = self.config.length(round_, cohort.scope)
                # Leaving a sum out of the published list is what voids and names it.
                with suppress(SumError):
                    masks = self._masks_left(round_, cohort, members, shares)
                    sums[summed] = self._key.decrypt_sum(ciphertexts, length, len(members), masks)
            self._decrypted[round_] = sums
            # Their names stay, to show that the round is whole.
            self._answers[round_] = dict.fromkeys(self._answers[round_], wire.Unmasking())
        return self._decrypted[round_]

    def _cohort_of(self, round_: wire.Round, summed: Summed) -> Cohort:
        assert self.plan is not None
        (scope, members), listed = summed, self._told.get(("survivors", round_))
        lost = set(listed.body.survivors.lost) if listed else set()
        cohort = self.plan.cohort(members[0], scope) if members else None
        if (round_, scope) in self.config.layouts and cohort and cohort.survivors(lost) == members:
            return cohort
        raise Refusal(Fault.INVALID, "a sum covers something other than a whole pool or network")

    def _masks_left(
        self, round_: wire.Round, cohort: Cohort, members: Pool, shares: Gathered
    ) -> Limbs | int:
        if self.config.recovery is None or self.config.parameters.ckks.plain:
            return 0
        config, level = self.config, (round_, cohort.scope)
        keys = {name: mask_key_of(self._enrolments[name], config, level) for name in members}
        dropped = self._told["survivors", round_].body.survivors.dropped
        shape = self.mask_purpose(*level, keys), config.length(*level), config.parameters
        return masks_left(cohort, keys, dropped, shares, *shape)

    def _read(self, message: SignedMessage) -> None:
        body, site = message.body, site_name(message.sender)
        if message.kind == "enrolment" and site is not None:
            self._enrolments.setdefault(site, body.enrolment)
        elif message.kind == "unmasking" and site is not None:
            self._answers[body.round].setdefault(site, body.unmasking)
        elif message.kind == "pool_sum":
            (summed,) = read_sums([body.pool_sum.sum.pool])
            self._sealed.setdefault((body.round, summed), body.pool_sum.sum)
        elif message.kind == "round_end":
            self._ends.setdefault(body.round, body.round_end)

    def _due(self) -> Iterator[SignedMessage]:
        if not self._has_spoken(wire.ROUND_OPEN):
            run = secrets.token_bytes(RUN_ID_BYTES)
            yield self._author.write(run, wire.ROUND_OPEN, wire.Message(opening=self._opening()))
        for uploads, round_, answer in (
            (wire.ROUND_MEANS, wire.ROUND_REFERENCE, self._reference_for),
            (wire.ROUND_SUMMARIES, wire.ROUND_DELIVER, self._delivery_for),
        ):
            if self.plan is None or self._has_spoken(round_) or not self._holds_all(uploads):
                continue
            sums = self.decrypted(uploads)
            if failure := self.plan.shortfall(uploads, sums):
                reason = f"sums failed their integrity check, and {failure}"
                yield self._write(round_, wire.Message(withdrawal=wire.Withdrawal(reason=reason)))
            else:
                yield self._write(round_, answer(sums))

    def _opening(self) -> wire.Opening:
        return wire.Opening(
            public_context=self._key.public_context,
            largest_pool=self.config.parameters.largest_pool,
            unmasking_key=public_bytes(self._unmasking_key) if self.config.recovery else b"",
        )

    def _holds_all(self, round_: wire.Round) -> bool:
        assert self.plan is not None
        end = self._ends.get(round_)
        return (
            end is not None
            # The aggregator itself closes a run whose round ended short.
            and not self.plan.shortfall(round_, read_sums(end.complete))
            and all(name in self._enrolments for name in self.plan.roster.ready)
            and all((round_, summed) in self._sealed for summed in read_sums(end.complete))
            and all(name in self._answers[round_] for name in end.answered)
            and (self.config.recovery is None or ("survivors", round_) in self._told)
        )

    def _reference_for(self, sums: dict[Summed, Values]) -> wire.Message:
        assert self.plan and self._statistics
        target = self.config.exposed_target
        exposed = None if target is None else np.array(self._enrolments[target].exposed_means)
        reference = self._statistics.reference(sums, exposed, self.plan)
        reference.decrypted.extend(wire_sums(sums))
        return wire.Message(reference=reference)

    def _delivery_for(self, sums: dict[Summed, Values]) -> wire.Message:
        assert self.run and self.plan and self.reference and self._statistics
        delivery = wire.Delivery(decrypted=wire_sums(sums))
        # A hospital that was lost, or whose pool was, still borrows from the others.
        if readers := {name: self._enrolments[name].delivery_key for name in self.plan.targets}:
            values = [total for (scope, _), total in sums.items() if scope == self.config.delivered]
            values.append(self._statistics.hand_on(self._sums(), self.reference))
            tie = binding(self.config, self.run, wire.ROUND_DELIVER)
            delivery.sealed_sums, keys = seal(
                np.hstack(values, dtype="<f8").tobytes(), readers, tie
            )
            delivery.sealed_keys.update(keys)
        return wire.Message(delivery=delivery)

    def _sums(self) -> Opened:
        return {round_: self.decrypted(round_) for round_ in UPLOAD_ROUNDS}

    def _opened(self) -> tuple[Opened, Values]:
        return self._sums(), np.empty(0)

"""The aggregator between the roster and the closing: dealing, uploads, confirming and unmasking.

`apply` takes in a message of the record, and `due` gives the messages that should follow. The
aggregator records and applies each of those before it asks for the next.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping

from secagg.crypto.public import PublicKey
from secagg.protocol.collection import Quorum, Uploads
from secagg.protocol.config import ANALYST, site_name, site_party
from secagg.protocol.losses import Losses
from secagg.protocol.messages import (
    Fault,
    Refusal,
    SignedMessage,
    Summed,
    read_sums,
    round_name,
    wire_sums,
)
from secagg.protocol.plan import Plan
from secagg.protocol.pools import some
from secagg.wire import secagg_pb2 as wire

Due = Iterator[tuple[wire.Message, tuple[str, ...]]]
"""Messages, each with its recipients."""

_ANSWERING = (wire.STEP_CONFIRM, wire.STEP_UNMASK)


class Summing:
    """Without recovery a round has its uploads alone."""

    def __init__(self, plan: Plan, key: PublicKey) -> None:
        self.plan, self.losses, self._key = plan, Losses(plan), key
        self.round: wire.Round = wire.ROUND_MEANS
        self.step = wire.STEP_DEAL if plan.config.recovery else wire.STEP_UPLOAD
        self.failure: str | None = None
        self._to_deal = set(plan.sites)
        self._relayed: dict[str, dict[str, bytes]] = {}
        """By reader and then by sender: the shares or the tags that wait to be passed on."""
        self._listed = b""
        self._uploads = Uploads(self.round, plan, (), key)
        self._quorum = Quorum(self._uploads, plan, ())
        self._sent: tuple[Summed, ...] = ()

    def awaited(self) -> list[str]:
        """The sites whose messages this step lacks."""
        if self.step == wire.STEP_DEAL:
            return sorted(self._to_deal)
        if self.step in _ANSWERING:
            return sorted(self._quorum.survivors - self._quorum.answered)
        return self._uploads.awaited()

    def expected(self) -> int:
        """How many sites the step began with."""
        return len(self._quorum.survivors) if self.step in _ANSWERING else self._uploads.size

    def apply(self, message: SignedMessage) -> None:
        """Change the state, or refuse and leave it as it was."""
        body, site = message.body, site_name(message.sender) or ""
        match message.kind:
            case "dealing":
                self._take_dealing(site, body.dealing)
            case "dealt" if self.step == wire.STEP_DEAL:
                self._lose_awaited()
                self._collect(wire.ROUND_MEANS)
            case "upload":
                self._uploads.add(site, message)
            case "withdrawal" if message.sender != ANALYST:
                self._uploads.awaiting(site)
                self._lose([site], f"withdrew: {body.withdrawal.reason}")
            case "survivors":
                self._lose_awaited()
                self.step, self._listed = wire.STEP_CONFIRM, message.digest
                self._quorum = Quorum(self._uploads, self.plan, self._uploads.complete)
            case "pool_sum":
                self._uploads.release(body.pool_sum.sum.pool)
            case "confirmation":
                self._check_neighbours(site, body.confirmation.tags)
                self._quorum.add(site)
                self._relay(site, body.confirmation.tags)
            case "confirmed" if self.step == wire.STEP_CONFIRM:
                self._give_up_unanswered()
                self.step, self._relayed = wire.STEP_UNMASK, {}
                self._quorum = Quorum(self._uploads, self.plan, self._quorum.sums(met=True))
            case "unmasking":
                if body.unmasking.survivors != self._listed:
                    raise Refusal(Fault.INVALID, "the answer is to another list")
                self._quorum.add(site)
            case "round_end":
                self._end_round(body.round_end)
            case "reference":
                self._keep(body.reference.decrypted)
                self._collect(wire.ROUND_SUMMARIES)
            case "delivery":
                if set(body.delivery.sealed_keys).difference(self.plan.config.targets):
                    raise Refusal(
                        Fault.INVALID, "the delivery is sealed to a site that is no target"
                    )
                self._keep(body.delivery.decrypted)

    def due(self, *, expired: bool) -> Due:
        """What follows from the messages so far, and from the deadline if it has `expired`."""
        if self.step in _ANSWERING:
            if expired or self._quorum.is_met():
                yield from self._after_answers()
            return
        if expired:
            self._lose_awaited()
        if self.failure:
            return
        if self.step == wire.STEP_DEAL:
            if not self._to_deal:
                yield from self._pass_on_dealings()
            return
        ended, recovers = not self._uploads.is_waiting(), self.plan.config.recovery is not None
        if ended and recovers:
            lost, dropped = sorted(self.losses.sites), sorted(self._uploads.dropped)
            everyone = (ANALYST, *map(site_party, self.plan.sites))
            yield wire.Message(survivors=wire.Survivors(lost=lost, dropped=dropped)), everyone
        for total in self._uploads.unreleased():
            yield wire.Message(pool_sum=total), (ANALYST,)
        if ended and not recovers:
            yield self._round_end()

    def _take_dealing(self, site: str, dealing: wire.Dealing) -> None:
        if site not in self._to_deal:
            raise Refusal(Fault.LATE, "this site has no open pool in the round")
        self._check_neighbours(site, dealing.sealed)
        self._to_deal.remove(site)
        self._relay(site, dealing.sealed)

    def _check_neighbours(self, site: str, parcels: Mapping[str, bytes]) -> None:
        if sorted([site, *parcels]) != list(self.plan.peers(site)):
            raise Refusal(Fault.INVALID, "the message is not addressed to the site's neighbours")

    def _relay(self, site: str, parcels: Mapping[str, bytes]) -> None:
        for reader in parcels:
            self._relayed.setdefault(reader, {})[site] = parcels[reader]

    def _parcels(self, sites: Iterable[str]) -> Iterator[tuple[str, dict[str, bytes]]]:
        """For each of these sites, what its neighbours sent it."""
        relayed, lost = self._relayed, set(self.losses.sites)
        for site in sorted(sites):
            parcels = relayed.pop(site, {})
            yield site, {name: parcels[name] for name in sorted(parcels.keys() - lost)}

    def _pass_on_dealings(self) -> Due:
        lost = sorted(self.losses.sites)
        for site, sealed in self._parcels(set(self.plan.sites).difference(lost)):
            dealt = wire.Dealt(site=site, sealed=sealed, lost=lost)
            yield wire.Message(dealt=dealt), (site_party(site),)

    def _after_answers(self) -> Due:
        self._give_up_unanswered()
        if self.step == wire.STEP_UNMASK:
            yield self._round_end()
        elif not self.failure:
            for site, tags in self._parcels(self._quorum.survivors):
                yield (
                    wire.Message(confirmed=wire.Confirmed(site=site, tags=tags)),
                    (site_party(site),),
                )

    def _collect(self, round_: wire.Round) -> None:
        self.round, self.step, self._relayed = round_, wire.STEP_UPLOAD, {}
        self._uploads = Uploads(round_, self.plan, self.losses.gone(), self._key)

    def _lose_awaited(self) -> None:
        if self.step not in _ANSWERING and (missing := self.awaited()):
            self._lose(missing, f"missed the {round_name(self.round)} deadline")

    def _lose(self, names: Collection[str], reason: str) -> None:
        self.losses.lose(names, reason)
        self._to_deal.difference_update(names)
        self._uploads.drop(names, self.losses.sites)
        if self.plan.config.recovery is not None:
            self.failure = self.losses.failure()

    def _give_up_unanswered(self) -> None:
        for cohort in self._quorum.sums(met=False):
            silent = self._quorum.survivors.intersection(cohort.members) - self._quorum.answered
            name = round_name(self.round)
            reason = f"{some(sorted(silent))} did not help to unmask the {name} in time"
            if cohort.scope == wire.SCOPE_POOL:
                self.losses.void(cohort.members, reason)
            else:
                self.failure = f"too many dropouts: {reason}"
        self.failure = self.failure or self.losses.failure()

    def _round_end(self) -> tuple[wire.Message, tuple[str, ...]]:
        sums = self._uploads.complete
        kept = self._quorum.sums(met=True) if self.plan.config.recovery else sums
        complete = wire_sums(sorted(sums[cohort] for cohort in kept))
        end = wire.RoundEnd(complete=complete, answered=sorted(self._quorum.answered))
        return wire.Message(round_end=end), (ANALYST,)

    def _end_round(self, end: wire.RoundEnd) -> None:
        self._lose_awaited()
        self._give_up_unanswered()
        self._sent = read_sums(end.complete)
        self.round = wire.ROUND_REFERENCE if self.round == wire.ROUND_MEANS else wire.ROUND_DELIVER

    def _keep(self, listed: Iterable[wire.Pool]) -> None:
        decrypted = read_sums(listed)
        kept = set(decrypted)
        among = len(kept) == len(decrypted) and kept <= set(self._sent)
        if not among or self.plan.shortfall(self._uploads.round, kept):
            raise Refusal(Fault.INVALID, "the analyst names pools other than those it was sent")
        for cohort, summed in self._uploads.complete.items():
            if summed not in kept:
                self.losses.void(cohort.members, "its sum failed the integrity check")

"""The aggregator: checks every message, adds the uploads of each sum, and passes messages on.

Its state is a function of its record. `receive` and `expire` return the entries to add to that
record, and `restore` rebuilds the state from them after a restart. A step can end in a message for
every site, so entries are made as they are taken, and all must be taken before the next call.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from secagg.crypto.cards import is_exchange_key
from secagg.crypto.identity import Identity
from secagg.crypto.parameters import SumError
from secagg.crypto.public import PublicKey
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, site_name, site_party
from secagg.protocol.messages import (
    UPLOAD_ROUNDS,
    Author,
    Entry,
    Fault,
    Refusal,
    SignedMessage,
    round_name,
    verify,
)
from secagg.protocol.plan import Plan
from secagg.protocol.pools import Pool
from secagg.protocol.roster import draw_up_roster, roster_shortfall
from secagg.protocol.summing import Summing
from secagg.wire import secagg_pb2 as wire

_STEP_ORDER = (wire.STEP_DEAL, wire.STEP_UPLOAD, wire.STEP_CONFIRM, wire.STEP_UNMASK)


class Aggregator:
    """One run, from the analyst's opening to the closing."""

    def __init__(self, config: Config, identity: Identity) -> None:
        self.config = config
        self.round: wire.Round = wire.ROUND_OPEN
        self._author = Author(AGGREGATOR, identity, config)
        self._run: bytes | None = None
        self._key: PublicKey | None = None
        self._said: dict[tuple[str, wire.Round, wire.Step], bytes] = {}
        self._enrolments: dict[str, SignedMessage] = {}
        self._summing: Summing | None = None
        self._closing = wire.Closing()

    @property
    def step(self) -> wire.Step:
        """With the round, what the current deadline is for."""
        return self._sums.step if self.round in UPLOAD_ROUNDS else wire.STEP_UPLOAD

    def receive(self, caller: str, kind: str, signed: wire.Signed) -> Iterator[Entry]:
        """Accept one message of the stated kind from `caller`; a duplicate gives no entries."""
        message = verify(signed, self.config, self._run)
        if message.sender != caller:
            raise Refusal(Fault.FORBIDDEN, "the caller is not the party that signed the message")
        if message.kind != kind:
            raise Refusal(Fault.INVALID, f"this method takes no {message.kind}")
        earlier = self._said.get((caller, message.body.round, message.step))
        if earlier == message.digest:
            return iter(())
        if earlier is not None:
            raise Refusal(Fault.INVALID, "this party has already sent its message for the round")
        self._check_turn(message)
        self._apply(message)
        return chain([Entry(message, self._audience(message))], self._follow_up(message))

    def expire(self) -> Iterator[Entry]:
        """The current deadline has passed: go on without whoever is missing."""
        if self.round == wire.ROUND_ENROL:
            yield from self._end_enrolment()
        elif self.round in UPLOAD_ROUNDS:
            yield from self._advance(expired=True)
        elif self.round in (wire.ROUND_REFERENCE, wire.ROUND_DELIVER):
            yield self._close(f"the analyst missed the {round_name(self.round)} deadline")

    def restore(self, record: Iterable[SignedMessage]) -> None:
        """Replay the entries that earlier calls returned."""
        for message in record:
            self._apply(message)

    def status(self) -> wire.Status:
        """Where the run stands."""
        waiting, expected = [ANALYST], 1
        if self.round == wire.ROUND_ENROL:
            absent = (name for name in self.config.sites if name not in self._enrolments)
            waiting, expected = list(map(site_party, absent)), len(self.config.sites)
        elif self.round in UPLOAD_ROUNDS:
            waiting, expected = list(map(site_party, self._sums.awaited())), self._sums.expected()
        elif self.round == wire.ROUND_CLOSED:
            waiting, expected = [], 0
        account = self._closing if self.round == wire.ROUND_CLOSED else self._account("")
        return wire.Status(
            round=self.round,
            step=self.step,
            waiting_for=waiting,
            expected=expected,
            voided=account.voided,
            lost=account.lost,
            failure=account.failure,
        )

    @property
    def _sums(self) -> Summing:
        assert self._summing is not None
        return self._summing

    def _check_turn(self, message: SignedMessage) -> None:
        round_, name = message.body.round, round_name(message.body.round)
        if round_ < self.round:
            raise Refusal(Fault.LATE, f"the {name} round has closed")
        if round_ > self.round:
            raise Refusal(Fault.INVALID, f"the run is still in the {round_name(self.round)} round")
        ahead = _STEP_ORDER.index(message.step) - _STEP_ORDER.index(self.step)
        if ahead < 0:
            raise Refusal(Fault.LATE, f"the {name} round takes no more of this kind of message")
        if ahead > 0 and message.kind != "withdrawal":
            raise Refusal(Fault.INVALID, f"the {name} round is not ready for the {message.kind}")

    def _apply(self, message: SignedMessage) -> None:
        """Change the state, or refuse and leave it as it was."""
        body, site = message.body, site_name(message.sender)
        if message.kind == "opening":
            self._open(body)
        elif message.kind == "enrolment" and site is not None:
            self._check_enrolment(site, body.enrolment)
            self._enrolments[site] = message
        elif message.kind == "roster":
            assert self._key is not None
            self._summing = Summing(Plan(self.config, body.roster), self._key)
            self.round = wire.ROUND_MEANS
        elif message.kind == "closing":
            self.round, self._closing = wire.ROUND_CLOSED, body.closing
        else:
            self._sums.apply(message)
            self.round = self._sums.round
        if message.sender != AGGREGATOR:
            self._said[message.sender, body.round, message.step] = message.digest

    def _open(self, body: wire.Message) -> None:
        opening = body.opening
        if opening.largest_pool != self.config.parameters.largest_pool:
            raise Refusal(Fault.INVALID, "the opening's parameters do not fit the study's pools")
        try:
            key = PublicKey(opening.public_context, self.config.parameters)
        except SumError as error:
            raise Refusal(Fault.INVALID, str(error)) from None
        if self.config.recovery is not None and not is_exchange_key(opening.unmasking_key):
            raise Refusal(Fault.INVALID, "the opening holds an unusable public key")
        self._key, self._run, self.round = key, body.run, wire.ROUND_ENROL

    def _check_enrolment(self, site: str, enrolment: wire.Enrolment) -> None:
        keys, wanted = [enrolment.mask_key], 1
        if self.config.recovery is not None:
            keys, wanted = (
                [enrolment.share_key, *enrolment.mask_keys],
                1 + len(self.config.layouts),
            )
        usable = len(keys) == wanted and all(map(is_exchange_key, [*keys, enrolment.delivery_key]))
        if not (enrolment.objection or usable):
            raise Refusal(Fault.INVALID, "the enrolment holds an unusable public key")
        if enrolment.exposed_means and site != self.config.exposed_target:
            raise Refusal(Fault.INVALID, "the study does not expose this site's means")

    def _audience(self, message: SignedMessage) -> tuple[str, ...]:
        """Who is passed a message that the aggregator received. No one is passed an upload."""
        if message.kind in ("opening", "reference"):
            return tuple(map(site_party, self.config.sites))
        if message.kind == "delivery":
            return tuple(map(site_party, sorted(message.body.delivery.sealed_keys)))
        return (ANALYST,) if message.kind in ("enrolment", "unmasking") else ()

    def _follow_up(self, message: SignedMessage) -> Iterator[Entry]:
        if message.kind == "enrolment":
            if len(self._enrolments) == len(self.config.sites):
                yield from self._end_enrolment()
        elif message.kind == "delivery":
            yield self._close("")
        elif message.kind == "withdrawal" and message.sender == ANALYST:
            yield self._close(f"the analyst gave up: {message.body.withdrawal.reason}")
        elif message.sender != ANALYST:
            yield from self._advance(expired=False)

    def _end_enrolment(self) -> Iterator[Entry]:
        enrolments = {name: one.body.enrolment for name, one in self._enrolments.items()}
        roster = draw_up_roster(self.config, enrolments)
        yield self._say(wire.ROUND_ENROL, wire.Message(roster=roster), self._everyone())
        if failure := roster_shortfall(self.config, roster):
            yield self._close(failure)
            return
        readers: defaultdict[Pool, list[str]] = defaultdict(list)
        for name in self._sums.plan.sites:
            readers[self._sums.plan.peers(name)].append(site_party(name))
        for peers, parties in readers.items():
            keys = wire.PoolKeys(enrolments=[self._enrolments[name].signed for name in peers])
            yield self._say(wire.ROUND_ENROL, wire.Message(pool_keys=keys), tuple(parties))

    def _advance(self, *, expired: bool) -> Iterator[Entry]:
        round_ = self.round
        for body, recipients in self._sums.due(expired=expired):
            yield self._say(round_, body, recipients)
        if failure := self._sums.failure:
            yield self._close(failure)

    def _account(self, failure: str) -> wire.Closing:
        if self._summing is None:
            return wire.Closing(failure=failure)
        losses = self._summing.losses
        return wire.Closing(failure=failure, voided=losses.void_pools(), lost=losses.lost_sites())

    def _close(self, failure: str) -> Entry:
        closing = wire.Message(closing=self._account(failure))
        return self._say(wire.ROUND_CLOSED, closing, self._everyone())

    def _say(self, round_: wire.Round, body: wire.Message, recipients: tuple[str, ...]) -> Entry:
        assert self._run is not None
        message = self._author.write(self._run, round_, body)
        self._apply(message)
        return Entry(message, recipients)

    def _everyone(self) -> tuple[str, ...]:
        return (ANALYST, *map(site_party, self.config.sites))

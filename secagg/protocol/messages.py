"""Signed messages: making them, checking them, and refusing them."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from google.protobuf.message import DecodeError

from secagg.crypto.identity import Identity
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, site_name
from secagg.protocol.limits import MAX_ENROLMENT_BYTES, MAX_REASON_LENGTH, MAX_SIZE_BAND
from secagg.protocol.pools import Pool
from secagg.wire import secagg_pb2 as wire

RUN_ID_BYTES = 16
NONCE_BYTES = 16
_PURPOSE = b"secagg message v1\0"

UPLOAD_ROUNDS = (wire.ROUND_MEANS, wire.ROUND_SUMMARIES)
UPLOAD_FIELDS = {wire.SCOPE_NETWORK: "network", wire.SCOPE_POOL: "masked"}
_ANALYST_ROUNDS = (wire.ROUND_REFERENCE, wire.ROUND_DELIVER)

# Who may say what, and in which rounds.
_GRAMMAR = {
    (ANALYST, "opening"): (wire.ROUND_OPEN,),
    ("site", "enrolment"): (wire.ROUND_ENROL,),
    (AGGREGATOR, "roster"): (wire.ROUND_ENROL,),
    (AGGREGATOR, "pool_keys"): (wire.ROUND_ENROL,),
    ("site", "upload"): UPLOAD_ROUNDS,
    ("site", "withdrawal"): UPLOAD_ROUNDS,
    (AGGREGATOR, "pool_sum"): UPLOAD_ROUNDS,
    (AGGREGATOR, "round_end"): UPLOAD_ROUNDS,
    ("site", "dealing"): (wire.ROUND_MEANS,),
    (AGGREGATOR, "dealt"): (wire.ROUND_MEANS,),
    (AGGREGATOR, "survivors"): UPLOAD_ROUNDS,
    ("site", "confirmation"): UPLOAD_ROUNDS,
    (AGGREGATOR, "confirmed"): UPLOAD_ROUNDS,
    ("site", "unmasking"): UPLOAD_ROUNDS,
    (ANALYST, "reference"): (wire.ROUND_REFERENCE,),
    (ANALYST, "delivery"): (wire.ROUND_DELIVER,),
    (ANALYST, "withdrawal"): _ANALYST_ROUNDS,
    (AGGREGATOR, "closing"): (wire.ROUND_CLOSED,),
}
_RECOVERY_STEPS = {
    "dealing": wire.STEP_DEAL,
    "dealt": wire.STEP_DEAL,
    "survivors": wire.STEP_CONFIRM,
    "confirmation": wire.STEP_CONFIRM,
    "confirmed": wire.STEP_CONFIRM,
    "unmasking": wire.STEP_UNMASK,
}

Summed = tuple[wire.Scope, Pool]
"""Which sum of a round something is: its scope, and the sites whose values are in it."""


class Fault(Enum):
    """Why a message is refused."""

    FORBIDDEN = auto()
    FOREIGN = auto()
    INVALID = auto()
    LATE = auto()


class Refusal(Exception):
    """A message that was not accepted. The role that raises it is unchanged."""

    def __init__(self, fault: Fault, reason: str) -> None:
        super().__init__(reason)
        self.fault = fault


@dataclass(frozen=True)
class SignedMessage:
    """A signed message beside its parsed content."""

    signed: wire.Signed
    body: wire.Message

    @cached_property
    def kind(self) -> str:
        """The name of the body, such as "upload"."""
        return self.body.WhichOneof("body") or ""

    @cached_property
    def sender(self) -> str:
        """The party that signed it."""
        return self.body.sender

    @cached_property
    def step(self) -> wire.Step:
        """With the round, its turn: a site or the analyst sends one message a turn."""
        return _RECOVERY_STEPS.get(self.kind, wire.STEP_UPLOAD)

    @cached_property
    def digest(self) -> bytes:
        """SHA-256 of the signed bytes."""
        return hashlib.sha256(self.signed.message).digest()

    @cached_property
    def decrypted(self) -> tuple[Summed, ...]:
        """The sums that a reference or a delivery says were opened."""
        return read_sums([*self.body.reference.decrypted, *self.body.delivery.decrypted])


@dataclass(frozen=True)
class Entry:
    """A message in a party's record, with the parties that it went to."""

    message: SignedMessage
    recipients: tuple[str, ...]


@dataclass(frozen=True)
class Author:
    """A party that signs messages for one study."""

    party: str
    identity: Identity
    config: Config

    def write(self, run: bytes, round_: wire.Round, body: wire.Message) -> SignedMessage:
        """Bind a body to the study, run and round, and sign it."""
        body.study, body.run, body.round, body.sender = self.config.digest, run, round_, self.party
        data = body.SerializeToString()
        signature = self.identity.sign(_PURPOSE + data)
        return SignedMessage(wire.Signed(message=data, signature=signature), body)


def parse(signed: wire.Signed) -> SignedMessage:
    """Parse without checking: for a party's own record, which it checked on arrival."""
    try:
        return SignedMessage(signed, wire.Message.FromString(signed.message))
    except DecodeError:
        raise Refusal(Fault.INVALID, "the message is malformed") from None


def verify(signed: wire.Signed, config: Config, run: bytes | None) -> SignedMessage:
    """Parse a message and check its signature, study, round and, once known, run."""
    message = parse(signed)
    body, card = message.body, config.cards.get(message.sender)
    if card is None or not card.signed(_PURPOSE + signed.message, signed.signature):
        raise Refusal(Fault.FORBIDDEN, "the signature is not from a card pinned for its sender")
    check_study(body.study, config)
    if len(body.run) != RUN_ID_BYTES or run not in (None, body.run):
        raise Refusal(Fault.FOREIGN, "the message belongs to another run")
    role = message.sender if site_name(message.sender) is None else "site"
    rounds = _GRAMMAR.get((role, message.kind))
    if rounds is None:
        raise Refusal(Fault.FORBIDDEN, f"the {role} may not send this kind of message")
    if body.round not in rounds:
        raise Refusal(Fault.INVALID, f"the {message.kind} is marked with the wrong round")
    if message.kind in _RECOVERY_STEPS and config.recovery is None:
        raise Refusal(Fault.INVALID, f"this study's release has no {message.kind}")
    _check_body(message)
    _check_declarations(message, config)
    if message.kind == "roster" and not set(body.roster.ready) <= set(config.sites):
        raise Refusal(Fault.INVALID, "the roster names a site that is not in the study")
    return message


def _check_body(message: SignedMessage) -> None:
    body = message.body
    reason = body.withdrawal.reason + body.enrolment.objection
    if reason != as_reason(reason):
        raise Refusal(
            Fault.INVALID, f"a reason must be plain text of up to {MAX_REASON_LENGTH} characters"
        )
    if message.kind == "enrolment" and len(message.signed.message) > MAX_ENROLMENT_BYTES:
        raise Refusal(Fault.INVALID, f"the enrolment is over {MAX_ENROLMENT_BYTES >> 10} KiB")
    reference, exposed = body.reference, body.enrolment.exposed_means
    centre, scale = reference.centre, reference.scale
    if not all(map(math.isfinite, (*centre, *scale, *reference.low, *reference.high, *exposed))):
        raise Refusal(Fault.INVALID, f"the {message.kind} holds a number that is not finite")
    if len(centre) != len(scale) or min(scale, default=1) <= 0:
        raise Refusal(Fault.INVALID, "the reference lacks a positive scale for each centre")


def _check_declarations(message: SignedMessage, config: Config) -> None:
    """Every ready site has one in a run with recovery, and none has in a run without."""
    roster, enrolment = message.body.roster, message.body.enrolment
    declarations, ready = list(roster.declarations), len(roster.ready)
    if message.kind == "enrolment":
        declarations = [enrolment.declaration] * enrolment.HasField("declaration")
        ready = not enrolment.objection
    if len(declarations) != ready * (config.recovery is not None) or not all(
        len(one.nonce) == NONCE_BYTES and one.size_band <= MAX_SIZE_BAND for one in declarations
    ):
        raise Refusal(Fault.INVALID, f"the {message.kind} has a missing or malformed declaration")


def as_reason(text: str) -> str:
    """Short, and free of control characters: it will reach other operators' terminals."""
    return "".join(char if char.isprintable() else " " for char in text[:MAX_REASON_LENGTH])


def check_study(digest: bytes, config: Config) -> None:
    """Refuse a party that works from another study file."""
    if digest != config.digest:
        raise Refusal(
            Fault.FOREIGN,
            f"the study files differ (digest {digest[:6].hex()}, not {config.digest[:6].hex()})",
        )


def binding(config: Config, run: bytes, round_: wire.Round) -> bytes:
    """What masks and sealed deliveries are tied to."""
    return config.digest + run + bytes([round_])


def round_name(round_: wire.Round) -> str:
    """ "means" for ROUND_MEANS."""
    return wire.Round.Name(round_).removeprefix("ROUND_").lower()


def wire_sums(sums: Iterable[Summed]) -> list[wire.Pool]:
    """Sums as messages name them."""
    return [wire.Pool(scope=scope, members=members) for scope, members in sums]


def read_sums(sums: Iterable[wire.Pool]) -> tuple[Summed, ...]:
    """The inverse of `wire_sums`."""
    return tuple((one.scope, tuple(one.members)) for one in sums)


def vectors_of(upload: wire.Upload) -> dict[wire.Scope, wire.EncryptedVector]:
    """An upload's vectors, by the scope of their sums."""
    return {s: getattr(upload, name) for s, name in UPLOAD_FIELDS.items() if upload.HasField(name)}

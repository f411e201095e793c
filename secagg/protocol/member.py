"""What sites and the analyst share: a record of messages, from which their next ones follow."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

from secagg.crypto.fixed_point import Values
from secagg.crypto.masks import purpose
from secagg.protocol.conclusion import Conclusion, Opened, attendance_from
from secagg.protocol.messages import Author, SignedMessage, binding
from secagg.protocol.notices import Notices
from secagg.protocol.plan import Plan
from secagg.wire import secagg_pb2 as wire

_ANNOUNCEMENTS = ("opening", "roster", "survivors", "reference", "delivery", "closing")
_PARCELS = ("dealt", "confirmed")


class Member(ABC):
    """A party that dials in. Messages may reach it twice, and in any order after the opening."""

    def __init__(self, author: Author, notices: Notices | None = None) -> None:
        self.party, self.config = author.party, author.config
        self.run: bytes | None = None
        self.plan: Plan | None = None
        self.closing: wire.Closing | None = None
        self._author, self._notices = author, notices or Notices(author.config)
        self._told: dict[tuple[str, wire.Round], SignedMessage] = {}
        self._parcels: dict[tuple[str, wire.Round], bytes] = {}
        """What its neighbours sent it, serialised: parsed, it takes three times the memory."""
        self._spoken: set[tuple[wire.Round, wire.Step]] = set()

    @property
    def reference(self) -> wire.Reference | None:
        """The reference, once it is published."""
        message = self._told.get(("reference", wire.ROUND_REFERENCE))
        return None if message is None else message.body.reference

    def receive(self, signed: wire.Signed) -> SignedMessage:
        """Take in a message from the aggregator's mailbox, or from this party's own record."""
        message = self._notices.verified(signed, self.run)
        body = message.body
        # Only the first of each announcement counts, so no one is made to answer two versions.
        if (turn := (message.kind, body.round)) in self._told or turn in self._parcels:
            return message
        self._read(message)
        self.run = body.run
        if message.sender == self.party:
            self._spoken.add((body.round, message.step))
        if message.kind in _ANNOUNCEMENTS:
            self._told[turn] = message
        if message.kind in _PARCELS:
            self._parcels[turn] = signed.message
        if message.kind == "roster":
            self.plan = self._notices.once(message.digest, lambda: Plan(self.config, body.roster))
        elif message.kind == "closing":
            self.closing = body.closing
        return message

    def advance(self) -> list[SignedMessage]:
        """The messages that are now due. Each turn's message is made once only."""
        if self.closing is not None:
            return []
        return [self.receive(message.signed) for message in self._due()]

    def conclusion(self) -> Conclusion:
        """The outcome of a run that closed without failure."""
        assert self.closing and self.plan and self.reference
        attendance = attendance_from(self.plan, self.closing)
        return Conclusion(self.plan, attendance, self.reference, *self._opened())

    def mask_purpose(
        self, round_: wire.Round, scope: wire.Scope, keys: Mapping[str, bytes]
    ) -> bytes:
        """All the public inputs of a sum, so that sites which were told apart add up to garbage.

        Format 1 has only the pool's names and `keys` in their place.
        """
        assert self.run is not None
        start = binding(self.config, self.run, round_)
        if not self.config.binds_inputs:
            return purpose(start, *(part for n in sorted(keys) for part in (n.encode(), keys[n])))
        inputs = [("opening", wire.ROUND_OPEN), ("roster", wire.ROUND_ENROL)]
        inputs += [("reference", wire.ROUND_REFERENCE)] * (round_ == wire.ROUND_SUMMARIES)
        return purpose(start, bytes([scope]), *(self._told[one].digest for one in inputs))

    def _parcel(self, kind: str, round_: wire.Round) -> wire.Message | None:
        data = self._parcels.get((kind, round_))
        return None if data is None else wire.Message.FromString(data)

    def _has_spoken(self, round_: wire.Round, step: wire.Step = wire.STEP_UPLOAD) -> bool:
        return (round_, step) in self._spoken

    def _write(self, round_: wire.Round, body: wire.Message) -> SignedMessage:
        assert self.run is not None
        return self._author.write(self.run, round_, body)

    @abstractmethod
    def _read(self, message: SignedMessage) -> None:
        """Check and keep what only this role needs."""

    @abstractmethod
    def _due(self) -> Iterator[SignedMessage]:
        """Messages for the turns in which this party can speak and has not."""

    @abstractmethod
    def _opened(self) -> tuple[Opened, Values]:
        """The sums that this party may see, and what was handed on to it."""

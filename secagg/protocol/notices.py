"""Messages that reach many sites alike, and what follows from them and the study alone."""

from secagg.protocol.conclusion import Attendance, attendance_from
from secagg.protocol.config import Config
from secagg.protocol.messages import SignedMessage, verify
from secagg.protocol.plan import Plan
from secagg.wire import secagg_pb2 as wire

_TO_MANY = ("opening", "enrolment", "roster", "survivors", "reference", "delivery", "closing")


class Notices:
    """Each is checked and parsed once.

    A deployed party has its own. Sites that share a rehearsal's process share one, or each would
    hold its own copy of a roster that lists them all.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._checked: dict[bytes, SignedMessage] = {}
        self._plans: dict[bytes, Plan] = {}
        self._attendance: dict[tuple[Plan, bytes], Attendance] = {}

    def verified(self, signed: wire.Signed, run: bytes | None) -> SignedMessage:
        """What `verify` gives."""
        known = self._checked.get(signed.signature)
        if known and known.signed.message == signed.message and run in (None, known.body.run):
            return known
        message = verify(signed, self._config, run)
        if message.kind in _TO_MANY:
            # A part of a parsed message would keep all the rest of it in memory.
            own = wire.Signed(message=signed.message, signature=signed.signature)
            message = self._checked[signed.signature] = SignedMessage(own, message.body)
        return message

    def plan(self, roster: SignedMessage) -> Plan:
        """The sums that a roster gives."""
        if roster.digest not in self._plans:
            self._plans[roster.digest] = Plan(self._config, roster.body.roster)
        return self._plans[roster.digest]

    def attendance(self, plan: Plan, closing: wire.Closing) -> Attendance:
        """Who took part."""
        key = plan, closing.SerializeToString()
        if key not in self._attendance:
            self._attendance[key] = attendance_from(plan, closing)
        return self._attendance[key]

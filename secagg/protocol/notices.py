"""Messages that reach many sites alike, and what follows from them and the study alone."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from secagg.protocol.config import Config
from secagg.protocol.messages import SignedMessage, verify
from secagg.wire import secagg_pb2 as wire

T = TypeVar("T")

_TO_MANY = ("opening", "enrolment", "roster", "survivors", "reference", "delivery", "closing")


class Notices:
    """Each is checked, parsed and worked on once.

    A deployed party has its own. Sites that share a rehearsal's process share one, or each would
    hold its own copy of a roster that lists them all.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._checked: dict[bytes, SignedMessage] = {}
        self._found: dict[Hashable, object] = {}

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

    def once(self, inputs: Hashable, work_out: Callable[[], T]) -> T:
        """What `work_out` gives, which must follow from the study and these `inputs` alone."""
        if inputs not in self._found:
            self._found[inputs] = work_out()
        return cast(T, self._found[inputs])

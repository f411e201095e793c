"""A party's link to the aggregator: short calls, repeated with back-off, and plain errors."""

import hashlib
import logging
import random
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import grpc

from secagg.crypto.identity import Identity
from secagg.errors import RunError
from secagg.protocol.config import ANALYST, Config
from secagg.protocol.messages import Refusal, SignedMessage
from secagg.rpc.dialling import explain, open_channel, route
from secagg.rpc.pieces import Pace, check_piece
from secagg.rpc.transport import FETCH_WAIT_SECONDS, KNOWN, STATUS_OF, signed_from
from secagg.storage.logs import log
from secagg.wire import secagg_pb2 as wire
from secagg.wire import secagg_pb2_grpc as services

__all__ = ["CALL_SECONDS", "Link", "open_channel"]

T = TypeVar("T")

CALL_SECONDS = 20.0
"""A call that has no answer after this long is given up, with its connection."""

_FAULT_OF = {status: fault for fault, status in STATUS_OF.items()}
_TRANSIENT = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.INTERNAL,
    grpc.StatusCode.UNKNOWN,
)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_MOST_SLACK = 4


class _Connection:
    """A channel on which the aggregator has answered."""

    def __init__(self, channel: grpc.Channel, timeout: float) -> None:
        self.channel, self.mailbox = channel, services.MailboxServiceStub(channel)
        self.takes_pieces = True
        try:
            self.mailbox.Send(wire.Piece(), timeout=timeout)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNIMPLEMENTED:
                channel.close()
                raise
            self.takes_pieces = False

    def method_for(self, message: SignedMessage) -> Any:
        if message.sender == ANALYST:
            analyst = services.AnalystServiceStub(self.channel)
            return {
                "opening": analyst.Open,
                "reference": analyst.PublishReference,
                "delivery": analyst.Deliver,
                "withdrawal": analyst.Abandon,
            }[message.kind]
        site = services.SiteServiceStub(self.channel)
        return {
            "enrolment": site.Enrol,
            "dealing": site.Deal,
            "upload": site.Upload,
            "confirmation": site.Confirm,
            "unmasking": site.Unmask,
            "withdrawal": site.Withdraw,
        }[message.kind]


class Link:
    """Calls are repeated until they get an answer, for up to `patience` seconds without one."""

    def __init__(
        self,
        address: str,
        config: Config,
        identity: Identity,
        patience: float,
        call_seconds: float = CALL_SECONDS,
        *,
        fast: bool = False,
    ) -> None:
        self.patience, self._call_seconds = patience, call_seconds
        self.last_fetched = b""
        """The digest of a message that the aggregator must still hold, as it must the last sent."""
        self._last_sent = b""
        self._address, self._config, self._identity = address, config, identity
        self._connection: _Connection | None = None
        self._up, self._down = Pace(fast=fast), Pace(fast=fast)

    def send(self, message: SignedMessage) -> None:
        """Return once the aggregator has stored the message; raise `Refusal` if it will not."""
        data, held = message.signed.SerializeToString(), 0
        while held < len(data):
            held = self._call(partial(self._send_from, message, data, held), self._up)
        self._last_sent = message.digest

    def fetch(self, after: int) -> list[wire.Mail]:
        """All this party's messages after a position; none if nothing came for a while."""
        mails: list[wire.Mail] = []
        part, more = bytearray(), True
        while more:
            more = False
            for mail in self._call(partial(self._fetch_from, after, len(part)), self._down):
                if mail.HasField("piece"):
                    check_piece(mail.piece)
                    part[mail.piece.offset :] = mail.piece.data
                    if more := len(part) < mail.piece.size:
                        break
                    mail = wire.Mail(signed=signed_from(bytes(part)), position=mail.position)
                    part.clear()
                mails.append(mail)
                after = mail.position
            if mails:
                self.last_fetched = hashlib.sha256(mails[-1].signed.message).digest()
        return mails

    def status(self) -> wire.Status:
        """Where the run stands."""
        return self._call(self._status)

    def close(self) -> None:
        """Hang up."""
        if self._connection is not None:
            self._connection.channel.close()
        self._connection = None

    def _send_from(
        self, message: SignedMessage, data: bytes, start: int, to: _Connection, timeout: float
    ) -> int:
        if not to.takes_pieces or len(data) <= self._up.size:
            to.method_for(message)(message.signed, timeout, self._known())
            return len(data)
        began, part = time.monotonic(), data[start : start + self._up.size]
        piece = wire.Piece(digest=message.digest, size=len(data), offset=start, data=part)
        held: int = to.mailbox.Send(piece, timeout, self._known()).held
        if len(part) == self._up.size:
            self._up.carried((time.monotonic() - began) / self._call_seconds)
        return held

    def _fetch_from(
        self, after: int, offset: int, to: _Connection, timeout: float
    ) -> list[wire.Mail]:
        began, study = time.monotonic(), self._config.digest
        request = wire.FetchRequest(study=study, after=after, budget=self._down.size, offset=offset)
        mails = list(to.mailbox.Fetch(request, timeout + FETCH_WAIT_SECONDS, self._known()))
        if mails and mails[-1].piece.offset + len(mails[-1].piece.data) < mails[-1].piece.size:
            self._down.carried((time.monotonic() - began) / self._call_seconds)
        # An older aggregator does not check what is known, but shows that it has no run.
        if not mails and not to.takes_pieces and self._known():
            with suppress(grpc.RpcError):
                if self._status(to, self._call_seconds).round == wire.ROUND_OPEN:
                    raise self._forgotten()
        return mails

    def _status(self, to: _Connection, timeout: float) -> wire.Status:
        request = wire.StatusRequest(study=self._config.digest)
        status: wire.Status = to.mailbox.GetStatus(request, timeout)
        return status

    def _known(self) -> tuple[tuple[str, bytes], ...]:
        digests = self.last_fetched + self._last_sent
        return ((KNOWN, digests),) if digests else ()

    def _call(self, attempt: Callable[[_Connection, float], T], pace: Pace | None = None) -> T:
        pause, slack, give_up = _FIRST_PAUSE, 1, None
        while True:
            try:
                if self._connection is None:
                    channel = open_channel(self._address, self._config, self._identity)
                    self._connection = _Connection(channel, self._call_seconds)
                timeout = slack * self._call_seconds
                if pace and not self._connection.takes_pieces:
                    # An older aggregator takes and sends whole messages, however long they take.
                    timeout = max(timeout, self.patience, self._config.round_timeout)
                return attempt(self._connection, timeout)
            except grpc.RpcError as error:
                status, details = error.code(), error.details() or ""
            self._raise_if_final(status, details)
            if pace and self._connection is not None:
                pace.failed()
                # The aggregator may only be busy, and would be busier if all kept hanging up.
                slack = min(2 * slack, _MOST_SLACK)
            # The connection may be dead with no word of it, so each try has a new one.
            self.close()
            cause, remedy = explain(details, self._address)
            if give_up is None:
                give_up = time.monotonic() + self.patience
                log("retrying", logging.WARNING, address=route(self._address), reason=cause)
            elif time.monotonic() >= give_up:
                raise RunError(
                    f"Cannot reach the aggregator at {route(self._address)}: {cause}. "
                    f"{remedy}, then run this command again."
                )
            time.sleep(pause * random.uniform(0.5, 1.0))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _raise_if_final(self, status: grpc.StatusCode, details: str) -> None:
        if status in _FAULT_OF:
            raise Refusal(_FAULT_OF[status], details)
        if status == grpc.StatusCode.DATA_LOSS:
            raise self._forgotten()
        if status not in _TRANSIENT:
            raise RunError(f"The aggregator at {self._address} refused a call: {details}.")

    def _forgotten(self) -> RunError:
        return RunError(
            f"The aggregator at {self._address} has lost its record of this run, or part of it. "
            "If its operator can start it with its latest state/ folder, run this command again. "
            "Otherwise a new run needs a new study `name`."
        )

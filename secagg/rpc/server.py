"""The aggregator's gRPC server: it identifies the caller, and hands everything else on."""

import asyncio
import logging
import os
import socket
import sqlite3
import ssl
from base64 import b64encode
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, nullcontext
from functools import lru_cache
from typing import Any, Protocol

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from secagg.crypto.cards import Card
from secagg.crypto.identity import Identity
from secagg.errors import InputError, RunError
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, site_name
from secagg.protocol.limits import MAX_SITES
from secagg.protocol.messages import Fault, Refusal, check_study, parse
from secagg.rpc.pieces import LONGEST_PIECE, Spool, check_piece
from secagg.rpc.transport import (
    KNOWN,
    OPTIONS,
    STATUS_OF,
    certificate_problem,
    check_tls_room,
    signed_from,
)
from secagg.storage.logs import log
from secagg.storage.machine import allow_open_files
from secagg.wire import secagg_pb2 as wire

Context = grpc.aio.ServicerContext[Any, Any]
Handler = Callable[[wire.Signed, Context], Awaitable[wire.Receipt]]

_SERVER_OPTIONS = (
    *OPTIONS,
    # Otherwise a second aggregator binds the same port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    # Every party may call at the same moment.
    ("grpc.server.max_pending_requests", 2 * MAX_SITES),
    ("grpc.server.max_pending_requests_hard_limit", 4 * MAX_SITES),
)
_LARGE_MAILS_AT_ONCE = 16
_GRACE_SECONDS = 1.0
_DIGEST_BYTES = 32


class Backend(Protocol):
    """What the server needs of the aggregator."""

    config: Config
    refusals: Counter[str]
    """By gRPC status. The server keeps the count."""

    def submit(self, caller: str, kind: str, signed: wire.Signed) -> bool:
        """Accept a message durably, and say whether it was new."""

    async def positions(self, party: str, after: int) -> list[int]:
        """Where a party's next messages are, after waiting a little if there are none."""

    def stored_at(self, position: int) -> bytes:
        """One signed message, serialised."""

    def holds(self, digests: Iterable[bytes], position: int = 0) -> bool:
        """Whether its record has these messages, and reaches this far."""

    def status(self) -> wire.Status:
        """Where the run stands."""


class _Forgotten(Exception):
    """The caller knows of a message that the record lacks."""


class _Services:
    def __init__(self, backend: Backend, spool: Spool) -> None:
        self._backend, self._spool = backend, spool
        self._parties = {card.certificate: party for party, card in backend.config.cards.items()}
        self._large_mail = asyncio.Semaphore(_LARGE_MAILS_AT_ONCE)
        # Every target asks for the delivery at once, and all their pieces are cut from one copy.
        self._stored_at = lru_cache(maxsize=4)(backend.stored_at)
        self.Enrol = self._intake("enrolment", from_site=True)
        self.Upload = self._intake("upload", from_site=True)
        self.Withdraw = self._intake("withdrawal", from_site=True)
        self.Deal = self._intake("dealing", from_site=True)
        self.Confirm = self._intake("confirmation", from_site=True)
        self.Unmask = self._intake("unmasking", from_site=True)
        self.Open = self._intake("opening", from_site=False)
        self.PublishReference = self._intake("reference", from_site=False)
        self.Deliver = self._intake("delivery", from_site=False)
        self.Abandon = self._intake("withdrawal", from_site=False)

    def _intake(self, kind: str, *, from_site: bool) -> Handler:
        async def handle(request: wire.Signed, context: Context) -> wire.Receipt:
            async with self._caller(context, kind) as caller:
                if not (site_name(caller) is not None if from_site else caller == ANALYST):
                    role = "a site" if from_site else "the analyst"
                    raise Refusal(Fault.FORBIDDEN, f"only {role} may call this method")
                return wire.Receipt(duplicate=not self._backend.submit(caller, kind, request))

        return handle

    async def Send(self, piece: wire.Piece, context: Context) -> wire.Progress:
        async with self._caller(context, "piece") as caller:
            check_piece(piece)
            # An empty piece asks only whether pieces are taken. A restarted party resends all.
            if not piece.size or self._backend.holds([piece.digest]):
                return wire.Progress(held=piece.size)
            if caller == AGGREGATOR:
                raise Refusal(Fault.FORBIDDEN, "only a site or the analyst may call this method")
            if (held := self._spool.add(caller, piece)) == piece.size:
                signed = signed_from(self._spool.take(caller))
                self._backend.submit(caller, parse(signed).kind, signed)
            return wire.Progress(held=held)

    async def Fetch(self, request: wire.FetchRequest, context: Context) -> None:
        async with self._caller(context, "fetch", request.study, request.after) as caller:
            room, offset = min(request.budget, LONGEST_PIECE), request.offset
            for position in await self._backend.positions(caller, request.after):
                if not request.budget:
                    await self._post_whole(position, context)
                    continue
                whole = self._stored_at(position)
                mail, left = wire.Mail(position=position), max(len(whole) - offset, 0)
                if offset or left > room:
                    mail.piece.size, mail.piece.offset = len(whole), offset
                    mail.piece.data = whole[offset : offset + room]
                else:
                    mail.signed.ParseFromString(whole)
                await context.write(mail)
                # Mail that is left over always shows as an unfinished piece, if only an empty one.
                if left > room:
                    break
                room, offset = room - left, 0

    async def _post_whole(self, position: int, context: Context) -> None:
        """Only a few copies of a large message may be in memory."""
        large = len(self._stored_at(position)) > LONGEST_PIECE
        async with self._large_mail if large else nullcontext():
            signed = signed_from(self._stored_at(position))
            await context.write(wire.Mail(signed=signed, position=position))

    async def GetStatus(self, request: wire.StatusRequest, context: Context) -> wire.Status:
        async with self._caller(context, "status", request.study):
            return self._backend.status()

    @asynccontextmanager
    async def _caller(
        self, context: Context, asked: str, study: bytes | None = None, position: int = 0
    ) -> AsyncIterator[str]:
        """The party behind the TLS certificate. A refusal inside becomes a gRPC status."""
        (pem,) = context.auth_context()["x509_pem_cert"]
        caller = self._parties.get(b64encode(ssl.PEM_cert_to_DER_cert(pem.decode())).decode())
        try:
            if caller is None:
                raise Refusal(Fault.FORBIDDEN, "the certificate is not in the study")
            if study is not None:
                check_study(study, self._backend.config)
            if not self._backend.holds(_known(context), position):
                raise _Forgotten("the aggregator has lost its record of this run, or part of it")
            yield caller
            return
        except Refusal as refusal:
            status, reason = STATUS_OF[refusal.fault], str(refusal)
        except _Forgotten as error:
            status, reason = grpc.StatusCode.DATA_LOSS, str(error)
        except (RunError, sqlite3.Error):
            status, reason = grpc.StatusCode.UNAVAILABLE, "it cannot store its state"
        log("refused", logging.WARNING, party=caller or "", kind=asked, reason=reason)
        self._backend.refusals[status.name.lower()] += 1
        await context.abort(status, reason)


def _known(context: Context) -> list[bytes]:
    metadata: Any = context.invocation_metadata() or ()
    digests = dict(metadata).get(KNOWN, b"")
    return [one for one in (digests[:_DIGEST_BYTES], digests[_DIGEST_BYTES:]) if one]


@asynccontextmanager
async def listening(
    backend: Backend, identity: Identity, host: str, port: int
) -> AsyncIterator[int]:
    """Serve over mutual TLS while the block runs. Gives the port, which matters if it was 0."""
    cards = backend.config.cards
    if problem := certificate_problem(identity.card, "the aggregator"):
        raise InputError(problem)
    for party, card in cards.items():
        if party != AGGREGATOR and (problem := certificate_problem(card, party)):
            log("certificate", logging.WARNING, party=party, reason=problem)
    check_tls_room(len(cards))
    allow_open_files(len(cards))
    server, spool = grpc.aio.server(options=_SERVER_OPTIONS), Spool()
    handlers = _Services(backend, spool)
    vitals = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(vitals, server)
    for service in wire.DESCRIPTOR.services_by_name.values():
        methods = {one.name: _method(one, getattr(handlers, one.name)) for one in service.methods}
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(service.full_name, methods)]
        )
        await vitals.set(service.full_name, health_pb2.HealthCheckResponse.SERVING)
    credentials = grpc.ssl_server_credentials(
        [(identity.tls_secret, identity.card.pem())],
        root_certificates=_trusted(cards.values()),
        require_client_auth=True,
    )
    try:
        port = server.add_secure_port(f"{host}:{port}", credentials)
    except RuntimeError:
        raise RunError(
            f"Cannot listen on {host}:{port}: {bind_error(host, port) or 'it was in use'}. "
            "Stop what is using the port, or choose another address with --listen."
        ) from None
    await server.start()
    try:
        yield port
    finally:
        await vitals.enter_graceful_shutdown()
        await server.stop(_GRACE_SECONDS)
        spool.close()


def _trusted(cards: Iterable[Card]) -> bytes:
    """TLS sorts its store again for each certificate that it adds, and does so fastest in order."""
    ordered = sorted(cards, key=lambda card: card.x509().subject.public_bytes())
    return b"".join(card.pem() for card in ordered)


def _method(
    method: MethodDescriptor, behaviour: Callable[[Any, Context], Awaitable[Any]]
) -> "grpc.RpcMethodHandler[Any, Any]":
    """The generated handlers would answer a garbled request with UNKNOWN, which clients retry."""

    async def handle(data: bytes, context: Context) -> Any:
        try:
            request = getattr(wire, method.input_type.name).FromString(data)
        except DecodeError:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "the request is malformed")
        return await behaviour(request, context)

    serialise = getattr(wire, method.output_type.name).SerializeToString
    if method.server_streaming:
        return grpc.unary_stream_rpc_method_handler(handle, response_serializer=serialise)
    return grpc.unary_unary_rpc_method_handler(handle, response_serializer=serialise)


def bind_error(host: str, port: int) -> str | None:
    """Why an address cannot be bound, if it cannot. gRPC does not say."""
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), port), family=family).close()
    except OSError as error:
        number = error.errno or 0
        return os.strerror(number).lower() if number > 0 else "no such host"
    return None

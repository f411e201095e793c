"""The aggregator's gRPC server: it identifies the caller, and hands everything else on."""

import asyncio
import logging
import os
import socket
import ssl
from base64 import b64encode
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any, Protocol

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from secagg.crypto.identity import Identity
from secagg.errors import InputError, RunError
from secagg.protocol.config import AGGREGATOR, ANALYST, Config, site_name
from secagg.protocol.messages import Fault, Refusal, check_study
from secagg.rpc.transport import OPTIONS, STATUS_OF, certificate_problem
from secagg.storage.logs import log
from secagg.wire import secagg_pb2 as wire

Context = grpc.aio.ServicerContext[Any, Any]
Handler = Callable[[wire.Signed, Context], Awaitable[wire.Receipt]]

_SERVER_OPTIONS = (
    *OPTIONS,
    # Otherwise a second aggregator binds the same port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    # A client that vanishes while it is sent a large message must give up its turn.
    ("grpc.keepalive_time_ms", 60_000),
)
_LARGE_MAIL_BYTES = 2**19
_LARGE_MAILS_AT_ONCE = 16
_GRACE_SECONDS = 1.0


class Backend(Protocol):
    """What the server needs of the aggregator."""

    config: Config

    def submit(self, caller: str, kind: str, signed: wire.Signed) -> bool:
        """Accept a message durably, and say whether it was new."""

    async def positions(self, party: str, after: int) -> list[int]:
        """Where a party's next messages are, after waiting a little if there are none."""

    def signed_at(self, position: int) -> wire.Signed:
        """One message."""

    def status(self) -> wire.Status:
        """Where the run stands."""


class _Services:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._parties = {card.certificate: party for party, card in backend.config.cards.items()}
        self._large_mail = asyncio.Semaphore(_LARGE_MAILS_AT_ONCE)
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

    async def Fetch(self, request: wire.FetchRequest, context: Context) -> None:
        async with self._caller(context, "fetch") as caller:
            check_study(request.study, self._backend.config)
            for position in await self._backend.positions(caller, min(request.after, 2**62)):
                await self._post(position, context)

    async def _post(self, position: int, context: Context) -> None:
        signed = self._backend.signed_at(position)
        if signed.ByteSize() < _LARGE_MAIL_BYTES:
            await context.write(wire.Mail(signed=signed, position=position))
            return
        # Every target asks for the delivery at once; only a few copies may be in memory.
        del signed
        async with self._large_mail:
            await context.write(
                wire.Mail(signed=self._backend.signed_at(position), position=position)
            )

    async def GetStatus(self, request: wire.StatusRequest, context: Context) -> wire.Status:
        async with self._caller(context, "status"):
            check_study(request.study, self._backend.config)
            return self._backend.status()

    @asynccontextmanager
    async def _caller(self, context: Context, asked: str) -> AsyncIterator[str]:
        """The party behind the TLS certificate. A refusal inside becomes a gRPC status."""
        (pem,) = context.auth_context()["x509_pem_cert"]
        caller = self._parties.get(b64encode(ssl.PEM_cert_to_DER_cert(pem.decode())).decode())
        try:
            if caller is None:
                raise Refusal(Fault.FORBIDDEN, "the certificate is not in the study")
            yield caller
        except Refusal as refusal:
            log("refused", logging.WARNING, party=caller or "", kind=asked, reason=str(refusal))
            await context.abort(STATUS_OF[refusal.fault], str(refusal))
        except RunError:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "it cannot store its state")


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
    server, handlers = grpc.aio.server(options=_SERVER_OPTIONS), _Services(backend)
    vitals = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(vitals, server)
    for service in wire.DESCRIPTOR.services_by_name.values():
        offered = (one for one in service.methods if hasattr(handlers, one.name))
        methods = {one.name: _method(one, getattr(handlers, one.name)) for one in offered}
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(service.full_name, methods)]
        )
        await vitals.set(service.full_name, health_pb2.HealthCheckResponse.SERVING)
    credentials = grpc.ssl_server_credentials(
        [(identity.tls_secret, identity.card.pem())],
        root_certificates=b"".join(card.pem() for card in cards.values()),
        require_client_auth=True,
    )
    try:
        port = server.add_secure_port(f"{host}:{port}", credentials)
    except RuntimeError:
        raise RunError(
            f"Cannot listen on {host}:{port}: {_bind_error(host, port)}. "
            "Stop what is using the port, or choose another address with --listen."
        ) from None
    await server.start()
    try:
        yield port
    finally:
        await vitals.enter_graceful_shutdown()
        await server.stop(_GRACE_SECONDS)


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


def _bind_error(host: str, port: int) -> str:
    """gRPC does not say why it could not bind, so ask the operating system."""
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), port), family=family).close()
    except OSError as error:
        number = error.errno or 0
        return os.strerror(number).lower() if number > 0 else "no such host"
    return "the address was in use"

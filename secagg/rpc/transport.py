"""What both ends of a connection agree on: limits, statuses and certificate checks."""

import ipaddress
from datetime import UTC, datetime

import grpc
from google.protobuf.message import DecodeError

from secagg.crypto.cards import Card
from secagg.errors import InputError
from secagg.protocol.limits import MAX_MESSAGE_BYTES
from secagg.protocol.messages import Fault, Refusal
from secagg.wire import secagg_pb2 as wire

OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
    # For a peer of an older version, whose calls may be too long for a deadline to be of use.
    ("grpc.keepalive_time_ms", 60_000),
    # Or each connection keeps a buffer as long as the longest piece that it has read.
    ("grpc.experimental.tcp_max_read_buffer_size", 2**16),
)

FETCH_WAIT_SECONDS = 10.0

KNOWN = "secagg-known-bin"
"""The metadata in which a caller names, by digest, messages that the aggregator must hold."""

_MOST_NAMED, _NAMES_NONE = 2_500, (1, 76)
"""An older gRPC names each certificate that it trusts, in 25 bytes of one TLS field of 64 KiB."""

STATUS_OF = {
    Fault.FORBIDDEN: grpc.StatusCode.PERMISSION_DENIED,
    Fault.FOREIGN: grpc.StatusCode.FAILED_PRECONDITION,
    Fault.INVALID: grpc.StatusCode.INVALID_ARGUMENT,
    Fault.LATE: grpc.StatusCode.OUT_OF_RANGE,
}


def signed_from(data: bytes) -> wire.Signed:
    """The message that some pieces make up."""
    try:
        return wire.Signed.FromString(data)
    except DecodeError:
        raise Refusal(Fault.INVALID, "the message is malformed") from None


def step_name(step: wire.Step) -> str:
    """How a status names a step: "deal" for STEP_DEAL."""
    return wire.Step.Name(step).removeprefix("STEP_").lower()


def is_loopback(host: str) -> bool:
    """Whether a host, as an address writes it, can only be this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_tls_room(parties: int) -> None:
    """Refuse a gRPC whose handshake would turn every one of so many parties away."""
    version = tuple(map(int, grpc.__version__.split(".")[:2]))
    if parties > _MOST_NAMED and version < _NAMES_NONE:
        raise InputError(
            f"gRPC {grpc.__version__} cannot serve {parties:,} parties. On the aggregator's "
            f"machine, run `pip install 'grpcio>={'.'.join(map(str, _NAMES_NONE))}'`."
        )


def certificate_problem(card: Card, owner: str) -> str | None:
    """Why TLS would reject this certificate today. TLS itself would say only that it failed."""
    certificate, now = card.x509(), datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        return (
            f"The certificate of {owner} expired on {certificate.not_valid_after_utc:%Y-%m-%d}, "
            f"and this machine's date is {now:%Y-%m-%d}. If that is right, its operator must run "
            "`secagg keygen --renew`, and the study must pin the new card."
        )
    if now < certificate.not_valid_before_utc:
        return (
            f"The certificate of {owner} is not valid yet, and this machine's date is "
            f"{now:%Y-%m-%d}. Check this clock, and that of the machine that made the keys."
        )
    return None

"""Opening a channel to the aggregator, and saying in plain words why one failed."""

import re

import grpc

from secagg.crypto.cards import TLS_NAME
from secagg.crypto.identity import Identity
from secagg.errors import InputError
from secagg.protocol.config import AGGREGATOR, Config
from secagg.rpc.proxies import Proxy, proxy_for
from secagg.rpc.transport import OPTIONS, certificate_problem

_RUNNING = "Check that it is running, and that nothing on the way blocks its port"
_DROPPED = "closed|reset|broken pipe|end of tcp|stream removed"

# gRPC's words, the cause and the remedy. The first that matches holds.
_CAUSES = (
    (
        r"proxy returned response code (401|403|407)",
        r"the proxy would not let this party through (status \1)",
        "Ask its administrator, or put a user and password in the proxy's URL",
    ),
    (r"proxy returned response code (\d+)", r"the proxy could not connect (status \1)", _RUNNING),
    (
        "certificate_verify_failed",
        "its certificate is not the one in the study file",
        "Check that it has the same study file, and that no firewall on the way inspects TLS",
    ),
    (
        "wrong_version_number|http_request",
        "what answers there does not speak TLS",
        "Check the address and the port",
    ),
    (
        f"handshake (read|write) failed|handshak.*({_DROPPED})",
        "the connection was closed before any certificate was shown",
        _RUNNING,
    ),
    # Under TLS 1.3 a client learns only after its own handshake that it was turned away.
    (
        f"failed to connect.*(alert|{_DROPPED})",
        "it did not accept this party's certificate",
        "Check that its study file pins this party's card, and that its clock is right",
    ),
    ("deadline|timeout|timed out", "it did not answer in time", _RUNNING),
    ("handshak", "the TLS handshake failed", _RUNNING),
    (f"{_DROPPED}|goaway|cancel", "the connection was lost", _RUNNING),
)
# With a proxy, it is the proxy that is looked up and dialled.
_FIRST_HOP = (
    (r"errors resolving|dns (resolution|lookup)", "its name does not resolve", "Check the name"),
    ("connection refused", "the connection was refused", _RUNNING),
    ("unreachable|no route", "there is no route to it", "Check this machine's network"),
)


def open_channel(address: str, config: Config, identity: Identity) -> grpc.Channel:
    """A connection of its own, which trusts the study's aggregator and no one else."""
    for card, owner in (
        (identity.card, "this party"),
        (config.cards[AGGREGATOR], "the aggregator"),
    ):
        if problem := certificate_problem(card, owner):
            raise InputError(problem)
    credentials = grpc.ssl_channel_credentials(
        config.cards[AGGREGATOR].pem(), identity.tls_secret, identity.card.pem()
    )
    proxy = _proxy(address)
    options = (
        *OPTIONS,
        ("grpc.ssl_target_name_override", TLS_NAME),
        # Or each fetch would start a thread.
        ("SingleThreadedUnaryStream", 1),
        ("grpc.use_local_subchannel_pool", 1),
        # The time to connect. gRPC would tell its own time-out as a closed connection.
        ("grpc.min_reconnect_backoff_ms", 120_000),
        ("grpc.http_proxy", proxy.url)
        if proxy and proxy.address
        else ("grpc.enable_http_proxy", 0),
    )
    # Without a scheme, gRPC would read a host named "unix" as one.
    return grpc.secure_channel(f"dns:///{address}", credentials, options)


def route(address: str) -> str:
    """The address, and what the environment puts between this party and it."""
    if (proxy := _proxy(address)) is None:
        return address
    if proxy.address is None:
        return f"{address} (directly, since {proxy.variable} is no http:// address)"
    return f"{address} (through the proxy {proxy.address}, from {proxy.variable})"


def explain(details: str, address: str) -> tuple[str, str]:
    """The cause and the remedy, from gRPC's account of a call that failed."""
    proxy = _proxy(address)
    for sign, cause, remedy in (*_FIRST_HOP, *_CAUSES):
        if match := re.search(sign, details, re.IGNORECASE | re.DOTALL):
            if proxy and proxy.address and (sign, cause, remedy) in _FIRST_HOP:
                return f"the proxy itself cannot be reached, as {cause}", f"Check {proxy.variable}"
            return match.expand(cause), remedy
    return details, "Tell its operator"


def _proxy(address: str) -> Proxy | None:
    return proxy_for(address.rpartition(":")[0])

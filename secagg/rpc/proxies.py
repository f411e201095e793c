"""Which proxy leads to a host. gRPC alone would read only the variables in small letters."""

import ipaddress
import os
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from secagg.rpc.transport import is_loopback

_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")
_BYPASS_VARIABLES = ("no_grpc_proxy", "no_proxy")


@dataclass(frozen=True)
class Proxy:
    """A proxy that the environment names."""

    variable: str
    url: str = field(repr=False)
    """It may hold a password, so only `address` is ever shown."""

    @property
    def address(self) -> str | None:
        """Its host and port, unless it is of a kind that gRPC cannot use."""
        with suppress(ValueError):
            parts = urlsplit(self.url)
            if parts.scheme == "http" and parts.hostname and parts.port != 0:
                return parts.netloc.rpartition("@")[2]
        return None


def proxy_for(host: str) -> Proxy | None:
    """The first variable that is set decides, small letters before capitals."""
    variable, url = _first_set(_PROXY_VARIABLES)
    bypassed = _first_set(_BYPASS_VARIABLES)[1].lower().replace(",", " ").split()
    if not url or is_loopback(host) or any(_covers(entry, host.lower()) for entry in bypassed):
        return None
    return Proxy(variable, url if "://" in url else f"http://{url}")


def _first_set(names: tuple[str, ...]) -> tuple[str, str]:
    spellings = (one for name in names for one in (name, name.upper()) if one in os.environ)
    return next(((name, os.environ[name].strip()) for name in spellings), ("", ""))


def _covers(entry: str, host: str) -> bool:
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        return ipaddress.ip_address(host.strip("[]")) in network
    return entry == "*" or f".{host}".endswith(f".{entry.lstrip('*.')}")

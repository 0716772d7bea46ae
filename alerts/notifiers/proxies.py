"""Which proxy a request takes, according to HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY.

httpx and requests each read these variables in their own way. Both send loopback traffic to the
proxy, and httpx fails on IPv6 entries in NO_PROXY. So ddotd decides, and hands them the answer.
"""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from urllib.parse import urlsplit

from .outcome import DeliveryError

# Every spelling of SOCKS 5 lets the proxy resolve names, which the host may be unable to do.
_PROXY_SCHEMES = {
    "http": "http",
    "https": "https",
    "socks": "socks5h",
    "socks5": "socks5h",
    "socks5h": "socks5h",
}
_DEFAULT_PORTS = {"http": 80, "https": 443}


def is_loopback(host: str) -> bool:
    """Return whether a host name or IP address, without brackets, means this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def proxy_for(url: str, environment: Mapping[str, str] = os.environ) -> str | None:
    """Return the URL of the proxy for a request to `url`, or None to connect directly.

    Raises:
        DeliveryError: The variable that applies does not name a usable proxy.
    """
    target = urlsplit(url)
    host = (target.hostname or "").rstrip(".")
    port = target.port or _DEFAULT_PORTS.get(target.scheme)
    if is_loopback(host):
        return None
    for entry in _no_proxy_entries(environment):
        exemption = _parse_exemption(entry)
        if exemption and exemption.covers(host, port):
            return None
    for scheme in (target.scheme, "all"):
        if name := _variable_in_force(f"{scheme}_proxy", environment):
            if proxy := _parse_proxy(environment[name]):
                return proxy
            raise DeliveryError(_unusable_proxy(name))
    return None


def proxy_problems(environment: Mapping[str, str] = os.environ) -> list[str]:
    """Return one sentence for each proxy variable that cannot be used as it is.

    Each names the variable and the remedy. None quotes a proxy's URL, which may hold a password.
    """
    problems = []
    for scheme in ("http", "https", "all"):
        name = _variable_in_force(f"{scheme}_proxy", environment)
        if name and not _parse_proxy(environment[name]):
            problems.append(f"{_unusable_proxy(name)}.")
    name = _variable_in_force("no_proxy", environment)
    for entry in _no_proxy_entries(environment):
        if not _parse_exemption(entry):
            problems.append(
                f"{name} has the entry {entry!r}, which ddotd ignores; write a host, a domain, "
                "an IP address or a network such as 10.0.0.0/8."
            )
    return problems


@dataclass(frozen=True)
class _Exemption:
    """One entry of NO_PROXY."""

    hosts: str | IPv4Network | IPv6Network
    """A network, a domain with all its subdomains, or `*` for every host."""
    port: int | None = None

    def covers(self, host: str, port: int | None) -> bool:
        if self.port not in (None, port):
            return False
        if isinstance(self.hosts, str):
            return self.hosts in ("*", host) or host.endswith(f".{self.hosts}")
        try:
            return ip_address(host) in self.hosts
        except ValueError:
            return False


def _variable_in_force(name: str, environment: Mapping[str, str]) -> str | None:
    """The lower-case spelling wins even if it is empty, as in Python's own urllib."""
    spelling = name if name in environment else name.upper()
    return spelling if environment.get(spelling, "").strip() else None


def _no_proxy_entries(environment: Mapping[str, str]) -> list[str]:
    name = _variable_in_force("no_proxy", environment)
    return environment[name].replace(",", " ").split() if name else []


def _parse_exemption(entry: str) -> _Exemption | None:
    if entry == "*":
        return _Exemption("*")
    entry = entry.rpartition("://")[2].rstrip("/")
    # A bare IPv6 address has colons of its own, so it must be tried before a host and a port.
    with suppress(ValueError):
        return _Exemption(ip_network(entry, strict=False))
    try:
        parts = urlsplit(f"//{entry.lstrip('*.')}")
        port = parts.port
    except ValueError:
        return None
    host = (parts.hostname or "").rstrip(".")
    with suppress(ValueError):
        return _Exemption(ip_network(host + parts.path, strict=False), port)
    if parts.path or not re.fullmatch(r"[\w.-]+", host):
        return None
    return _Exemption(host, port)


def _parse_proxy(value: str) -> str | None:
    value = value.strip()
    try:
        parts = urlsplit(value if "://" in value else f"http://{value}")
        usable = parts.scheme in _PROXY_SCHEMES and parts.port != 0
    except ValueError:
        return None
    if usable and re.fullmatch(r"[\w.:%-]+", parts.hostname or ""):
        return f"{_PROXY_SCHEMES[parts.scheme]}://{parts.netloc}"
    return None


def _unusable_proxy(name: str) -> str:
    return (
        f"{name} does not name a proxy that ddotd can use; write it as http://HOST:PORT, "
        "https://HOST:PORT or socks5://HOST:PORT, or unset it"
    )

"""HTTP requests to a receiver, and what its answer means."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

import httpx

from ...monitors.core.secrets import redact
from .outcome import DeliveryError, Rejected
from .proxies import proxy_for

_TIMEOUT_SECONDS = 10
_MAX_ANSWER_BYTES = 4 << 20
# These blame the message itself. After any other status the same message may get through later.
_REJECTING_STATUSES = (400, 413, 422)

# Loading the certificates takes longer than a delivery.
_tls_context = cache(httpx.create_ssl_context)


@dataclass(frozen=True, repr=False)
class Endpoint:
    """A receiver's URL, and its bearer token if it needs one. Both are secret."""

    url: str
    token: str | None = None

    def post(self, payload: Any) -> None:
        """Send `payload` as JSON. Raises `DeliveryError` unless the answer's status is 2xx."""
        # The answer's body is left unread: only the status matters, and a body could be endless.
        with self._request("POST", payload):
            pass

    def get(self) -> bytes:
        """Return the answer's body. Raises `DeliveryError` unless its status is 2xx."""
        body = bytearray()
        with self._request("GET") as response:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > _MAX_ANSWER_BYTES:
                    raise DeliveryError("the receiver's answer is too long")
        return bytes(body)

    @contextmanager
    def _request(self, method: str, payload: Any = None) -> Iterator[httpx.Response]:
        proxy = proxy_for(self.url)
        try:
            with httpx.stream(
                method,
                self.url,
                json=payload,
                headers={"Authorization": f"Bearer {self.token}"} if self.token else {},
                timeout=_TIMEOUT_SECONDS,
                verify=_tls_context(),
                proxy=proxy,
                trust_env=False,
            ) as response:
                if not response.is_success:
                    location = response.headers.get("location")
                    raise status_error(response.status_code, self.url, location)
                yield response
        except DeliveryError:
            raise
        except (httpx.ConnectError, httpx.ProxyError) as error:
            raise DeliveryError(redact(f"{cannot_connect(proxy)}: {error}")) from None
        # Not only httpx's own errors: those of its SOCKS library pass through it, for example.
        except Exception as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            raise DeliveryError(f"the request failed ({reason})") from None


def cannot_connect(proxy: str | None) -> str:
    """Return the words for a failed connection. They name the proxy, without its password."""
    if proxy is None:
        return "cannot connect"
    return f"cannot connect through the proxy {proxy.rpartition('@')[2].rpartition('/')[2]}"


def status_error(status: int, url: str, location: str | None) -> DeliveryError:
    """Return the error for an answer that is not 2xx.

    Args:
        status: The answer's HTTP status.
        url: Where the request went.
        location: The answer's Location header, if it has one.
    """
    text = f"the receiver answered HTTP {status}"
    if 300 <= status < 400 and location:
        address = _redirect_target(url, location)
        return DeliveryError(f"{text}, a redirect to {address}; put the new address in its url")
    return Rejected(text) if status in _REJECTING_STATUSES else DeliveryError(text)


def _redirect_target(url: str, location: str) -> str:
    """The new address, without its query and with `***` for what could be a token in its path."""
    try:
        target = urlsplit(urljoin(url, location))
    except ValueError:
        return "an address that cannot be read"
    old_segments = {unquote(segment) for segment in urlsplit(url).path.split("/")}

    def shown(segment: str) -> str:
        is_word = re.fullmatch(r"[a-z][a-z_.-]{0,11}\d?", segment)
        is_new = unquote(segment) not in old_segments
        return segment if not segment or (is_word and is_new) else "***"

    path = "/".join(map(shown, target.path.split("/")))
    return redact(f"{target.scheme}://{target.netloc.rpartition('@')[2]}{path}"[:200])

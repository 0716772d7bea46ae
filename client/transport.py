"""One HTTP request to a daemon, with failures turned into plain errors."""

import os
from collections.abc import Mapping, Sequence
from urllib.parse import quote

import httpx

from ..alerts.notifiers.proxies import proxy_for
from ..monitors.core.errors import InputError
from ..monitors.core.secrets import redact

TOKEN_VARIABLE = "DDOTD_TOKEN"
_TIMEOUT = httpx.Timeout(120, connect=10)


def request(
    method: str,
    url: str,
    path: Sequence[object],
    *,
    token: str | None,
    query: Mapping[str, object] | None = None,
    body: str | None = None,
) -> httpx.Response:
    """Call `/api/v1/<path>` on the daemon at `url`, and return its successful response.

    Query arguments that are None are left out. `token` defaults to the environment's.
    """
    if not url.startswith(("http://", "https://")):
        raise InputError("Give the daemon's whole address, such as http://127.0.0.1:8737.")
    address = "/".join([url.rstrip("/"), "api/v1", *(quote(str(part), safe="") for part in path)])
    token = (token or os.environ.get(TOKEN_VARIABLE, "")).strip()
    try:
        response = httpx.request(
            method,
            address,
            params={key: str(value) for key, value in (query or {}).items() if value is not None},
            content=body,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=_TIMEOUT,
            proxy=proxy_for(address),
            trust_env=False,
            verify=httpx.create_ssl_context(),
        )
    except httpx.HTTPError as error:
        raise ConnectionError(redact(f"Cannot reach ddotd at {url} ({error}).")) from None
    if not response.is_success:
        raise _failure(response, url)
    return response


def _failure(response: httpx.Response, url: str) -> Exception:
    if response.is_redirect:
        place = response.headers["location"]
        return ConnectionError(redact(f"{url} redirects to {place}; use that host's address."))
    if response.headers.get("content-type") != "application/json":
        return ConnectionError(redact(f"{url} answered HTTP {response.status_code}; is it ddotd?"))
    message = response.json().get("error", f"The daemon answered HTTP {response.status_code}.")
    if response.status_code == httpx.codes.UNAUTHORIZED:
        message += f" Pass it as token=, or set {TOKEN_VARIABLE}."
    return InputError(message) if response.is_client_error else ConnectionError(message)

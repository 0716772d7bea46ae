"""The SDK's REST client, with time-outs, without retries, and with errors that say what to do.

`QiskitRuntimeService` is left out: it waits without limit while it is built, and reports a
network failure as a bad token or a retired backend.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from ibm_cloud_sdk_core import ApiException
from qiskit_ibm_runtime.accounts.account import IBM_QUANTUM_PLATFORM_API_URL
from qiskit_ibm_runtime.api.auth import CloudAuth
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.client_parameters import ClientParameters
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError
from requests import PreparedRequest, Response
from requests.adapters import HTTPAdapter

from ..cloud import ApiError, one_line
from ..protocol import DeviceError
from .settings import IbmSettings

_BAD_KEY = "IBM did not accept the API key; it may have expired. Renew it and reload."


class _OneAttempt(HTTPAdapter):
    """The SDK's own adapter repeats a POST after a 5xx reply, and each repeat is a paid job."""

    def __init__(self, timeout: float) -> None:
        super().__init__(max_retries=0)
        self._timeout = timeout

    def send(self, request: PreparedRequest, *args: Any, **kwargs: Any) -> Response:
        return super().send(request, *args, **kwargs | {"timeout": self._timeout})


class Api:
    """One instance's client. Making it needs no network; `DeviceError` if a key is missing."""

    def __init__(self, settings: IbmSettings) -> None:
        if settings.token is None:
            raise DeviceError(
                "IBM needs an API key: export QISKIT_IBM_TOKEN, or set the device's token."
            )
        if settings.instance is None:
            raise DeviceError(
                "IBM needs the CRN of the instance to charge: export QISKIT_IBM_INSTANCE, "
                "or set the device's instance."
            )
        url = settings.url
        timeout = settings.network_timeout.total_seconds()
        self._client = RuntimeClient(
            ClientParameters(
                channel="ibm_quantum_platform",
                token=settings.token.get_secret_value(),
                url=IBM_QUANTUM_PLATFORM_API_URL,
                instance=settings.instance,
                url_resolver=(lambda *_: url) if url else None,
            )
        )
        session = self._client._session
        for scheme in ("http://", "https://"):
            session.mount(scheme, _OneAttempt(timeout))
        self._tokens = cast(CloudAuth, session.auth).tm
        self._tokens.http_config = {"timeout": timeout}
        self._signing_in = threading.Lock()

    @contextmanager
    def call(self, purpose: str) -> Iterator[RuntimeClient]:
        """Sign in and yield the client. `purpose` completes the message "Could not …".

        Any failure in the block, a reply of the wrong shape too, becomes an `ApiError`. A key
        that is rejected gives a plain `DeviceError`.
        """
        self._sign_in()
        try:
            yield self._client
        except DeviceError:
            raise
        except IBMNotAuthorizedError as error:
            self._tokens.expire_time = 0  # The next call signs in afresh.
            raise DeviceError(f"Could not {purpose}. {_BAD_KEY}") from error
        except Exception as error:
            message = f"Could not {purpose} at IBM: {_explain(error)}"
            raise ApiError(message, getattr(error, "status_code", None)) from error

    def _sign_in(self) -> None:
        """Get a bearer token. If the SDK fails to, it only warns, and sends the key instead."""
        with self._signing_in:
            try:
                self._tokens.get_token()
            except Exception as error:
                # Otherwise the next call sleeps for a minute, waiting for this one.
                self._tokens.request_time = 0
                if isinstance(error, ApiException) and error.status_code in (400, 401, 403):
                    raise DeviceError(_BAD_KEY) from error
                raise DeviceError(f"Could not sign in to IBM Cloud: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    return one_line(getattr(error, "message", None) or f"{type(error).__name__}: {error}")

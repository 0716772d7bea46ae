"""AWS clients, with time-outs, without retries, and with errors that say what to do.

`AwsSession` is left out: its clients retry, and it reads results with the default credentials
instead of the profile's.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from botocore import exceptions
from botocore.config import Config
from botocore.loaders import create_loader
from botocore.session import Session

from ..cloud import ApiError, one_line
from ..protocol import DeviceError
from .settings import BraketSettings

# Shared, since each session would otherwise parse and keep its own copy of AWS's API models.
_MODELS = create_loader()
# Unless it is sent the version of the schemas, Braket omits OpenQASM from a device's description.
_AGENT = f"BraketSchemas/{version('amazon-braket-schemas')}"
_NO_CREDENTIALS = (
    exceptions.CredentialRetrievalError,
    exceptions.NoCredentialsError,
    exceptions.PartialCredentialsError,
    exceptions.ProfileNotFound,
    exceptions.SSOError,
    exceptions.TokenRetrievalError,
)
# The starts of AWS's error codes.
_BAD_CREDENTIALS = (
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidClientTokenId",
    "InvalidSignature",
    "InvalidToken",
    "SignatureDoesNotMatch",
    "UnrecognizedClient",
)
_NOT_CONNECTED = (
    exceptions.ConnectTimeoutError,
    exceptions.EndpointConnectionError,
    exceptions.ProxyConnectionError,
)


class NoAccess(DeviceError):
    """The call certainly did nothing, for want of a connection or of valid credentials."""


class Api:
    """One profile's clients, each made when it is first needed."""

    def __init__(self, settings: BraketSettings) -> None:
        self._profile = settings.profile
        timeout = settings.network_timeout.total_seconds()
        self._config = Config(
            connect_timeout=timeout, read_timeout=timeout, user_agent_extra=_AGENT
        )
        self._session: Session | None = None
        self._clients: dict[tuple[str, str, int], Any] = {}
        self._lock = threading.Lock()

    @contextmanager
    def call(self, service: str, arn: str, purpose: str, *, attempts: int = 1) -> Iterator[Any]:
        """Yield a client of `service` in the region of the device `arn`.

        Any failure in the block, a reply of the wrong shape too, becomes `NoAccess` or `ApiError`.
        `purpose` completes the message "Could not …".
        """
        region = arn.split(":")[3]
        try:
            yield self._client(service, region, attempts)
        except DeviceError:
            raise
        except Exception as error:
            raise self._translate(error, purpose) from error

    def _client(self, service: str, region: str, attempts: int) -> Any:
        with self._lock:
            if self._session is None:
                self._session = Session(profile=self._profile)
                self._session.register_component("data_loader", _MODELS)
                # This reaches the clients that fetch credentials, too.
                self._session.set_default_client_config(self._config)
            key = (service, region, attempts)
            if key not in self._clients:
                endpoint = os.environ.get("BRAKET_ENDPOINT") if service == "braket" else None
                config = Config(retries={"mode": "standard", "total_max_attempts": attempts})
                self._clients[key] = self._session.create_client(
                    service, region, endpoint_url=endpoint or None, config=config
                )
            return self._clients[key]

    def _translate(self, error: Exception, purpose: str) -> DeviceError:
        reply: Any = error.response if isinstance(error, exceptions.ClientError) else {}
        code = str(reply.get("Error", {}).get("Code", ""))
        status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
        message = f"Could not {purpose} at AWS: {_explain(error, reply)}"
        no_credentials = isinstance(error, _NO_CREDENTIALS) or code.startswith(_BAD_CREDENTIALS)
        if no_credentials or status == 403:
            # The next call reads the credentials afresh, so renewing them needs no restart.
            with self._lock:
                self._session = None
                self._clients = {}
        if no_credentials:
            remedy = (
                f"Set up or renew the credentials of the AWS profile {self._profile}."
                if self._profile
                else "Set up or renew AWS credentials, or set the device's profile."
            )
            return NoAccess(f"{message.rstrip('.')}. {remedy}")
        if isinstance(error, _NOT_CONNECTED):
            return NoAccess(message)
        return ApiError(message, status)


def _explain(error: Exception, reply: dict[str, Any]) -> str:
    details = reply.get("Error", {})
    if not details.get("Code"):
        return one_line(str(error) or repr(error))
    text = f"{details['Code']}: {details.get('Message')}"
    if failures := reply.get("programSetValidationFailures"):
        text += f" First failure: {failures[0]}"
    return one_line(text)

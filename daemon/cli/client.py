"""The commands' client of the API: the daemon's if it runs, or else one in this process."""

import time
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from ...monitors.core.errors import DdotdError, InputError
from ...store.lock import TOKEN_FILE, StoreBusy, StoreLock
from ..config.document import find_store_folder
from ..config.error_messages import describe_unconfigured_jobs
from .output import note, progress

# There is no limit on a reply, since a backup or a large import can take very long.
_TIMEOUT = httpx.Timeout(None, connect=10)
# How long to wait for another command to release the store, and after how long to say so.
_STORE_WAIT_SECONDS = 60
_SILENT_WAIT_SECONDS = 3
# A command stops waiting for its run once the instrument has been busy for this long.
_BUSY_WAIT_SECONDS = 30
_FIRST_POLL_SECONDS = 0.02
_LONGEST_POLL_SECONDS = 1


class _Conflict(DdotdError):
    """The device is in a run of another kind."""


_ERROR_BY_STATUS = {400: InputError, 404: InputError, 409: _Conflict, 413: InputError}


@dataclass(frozen=True)
class Client:
    """Calls the API. A refusal of bad input raises `InputError`, any other failure `DdotdError`."""

    send: Callable[[httpx.Request], httpx.Response]
    url: str
    token: str
    daemon: bool
    """False if the API is served inside this process."""
    stop_work: Callable[[], object] = lambda: None
    """Stops the runs that this process is carrying out. A daemon's runs go on."""

    def get(self, *path: object, **query: object) -> Any:
        """Return the JSON at `/api/v1/<path>`. Arguments that are None are left out."""
        return self.request("GET", path, query).json()

    def post(self, *path: object, body: bytes = b"", **query: object) -> Any:
        """Post to `/api/v1/<path>`, and return the JSON of the reply."""
        return self.request("POST", path, query, body).json()

    def request(
        self, method: str, path: tuple[object, ...], query: dict[str, object], body: bytes = b""
    ) -> httpx.Response:
        """Like `get` and `post`, but returns the successful response itself."""
        parts = [str(part) for part in path]
        if bad := [part for part in parts if "/" in part or not part.strip(".")]:
            raise InputError(f"No device is called {bad[0]!r}; `ddotd status` lists them.")
        route = "/".join(["api/v1", *(quote(part, safe="") for part in parts)])
        response = self._send(method, route, query, body)
        if not response.is_success:
            raise _ERROR_BY_STATUS.get(response.status_code, DdotdError)(_error_text(response))
        return response

    def reload(self) -> list[str]:
        """Have the daemon read its configuration again, and return its devices' names."""
        response = self._send("POST", "-/reload", {}, b"")
        # By Prometheus's convention, this route answers a refused file with status 500.
        if response.status_code == 500:
            raise InputError(f"{_error_text(response)}\nThe daemon keeps its old configuration.")
        if not response.is_success:
            raise DdotdError(_error_text(response))
        return response.json()["devices"]

    def unconfigured_job_warnings(self, configured: Container[str]) -> list[str]:
        """A warning for each device with open jobs that is not among `configured`."""
        return [
            describe_unconfigured_jobs(entry["device"], entry["summary"])
            for entry in self.get("jobs")
            if entry["device"] not in configured
        ]

    def finished_run(self, device: str, instances: int | None = None) -> Any:
        """Start a run, or join the one under way, and return its `RunState` once it has finished.

        Raises `DdotdError` if it ends otherwise. On Ctrl-C, says what is left queued.
        """
        try:
            with progress(f"Measuring {device}") as show:
                run = self._wait_for_end(self._start_run(device, instances, show), show)
                # An interrupted run is a leftover from an earlier process, so start another.
                while run["state"] == "interrupted":
                    run = self._wait_for_end(self._start_run(device, instances, show), show)
        except KeyboardInterrupt:
            self.stop_work()
            with suppress(DdotdError):
                self._report_open_work(device)
            raise
        if run["state"] != "finished":
            raise DdotdError(f"{device}: run {run['run']} {run['state']}. {run['note']}")
        return run

    def _send(
        self, method: str, route: str, query: dict[str, object], body: bytes
    ) -> httpx.Response:
        request = httpx.Request(
            method,
            f"{self.url}/{route}",
            params={
                key: list(map(str, value)) if isinstance(value, list) else str(value)
                for key, value in query.items()
                if value is not None
            },
            headers={"Authorization": f"Bearer {self.token}"},
            content=body,
        )
        try:
            return self.send(request)
        except httpx.HTTPError as error:
            raise DdotdError(f"Lost the daemon at {self.url} ({error}); try again.") from None

    def _start_run(self, device: str, instances: int | None, show: Callable[[str], None]) -> Any:
        while True:
            try:
                return self.post("devices", device, "runs", instances=instances)
            except _Conflict as conflict:
                show(str(conflict))
                time.sleep(_LONGEST_POLL_SECONDS)

    def _wait_for_end(self, run: Any, show: Callable[[str], None]) -> Any:
        pause = _FIRST_POLL_SECONDS
        started = time.monotonic()
        while True:
            time.sleep(pause)
            pause = min(1.2 * pause, _LONGEST_POLL_SECONDS)
            run = self.get("runs", run["run"], brief=True)
            if run["ended_at"]:
                return run
            show(f"Run {run['run']} is {run['state']}. {run['note'] or ''}")
            if run["state"] == "pending" and time.monotonic() - started > _BUSY_WAIT_SECONDS:
                self._give_up_if_held(run)

    def _give_up_if_held(self, run: Any) -> None:
        device = run["device"]
        hold = self.get("devices", device)["hold"]
        if hold and hold["kind"] != "outside_hours":
            raise DdotdError(
                f"{device}: run {run['run']} is put off. {run['note']}\n{self._what_next(device)}"
            )

    def _report_open_work(self, device: str) -> None:
        queued = [entry["summary"] for entry in self.get("jobs") if entry["device"] == device]
        if run := self.get("devices", device)["active_run"]:
            queued.insert(0, f"Run {run['run']} is still {run['state']}.")
        if queued:
            note(f"{device}: {' '.join(queued)} {self._what_next(device)}")

    def _what_next(self, device: str) -> str:
        who = "The daemon" if self.daemon else f"The next `ddotd once {device}` or `ddotd run`"
        return f"{who} goes on with it, unless you run `ddotd cancel {device}`."


def _error_text(response: httpx.Response) -> str:
    if response.headers.get("content-type") == "application/json":
        return response.json()["error"]
    return f"The daemon answered: {response.text}."


@contextmanager
def connect(config: Path, *, allow_broken: bool = False) -> Iterator[Client]:
    """Yield a client for the store that the configuration file names.

    A running daemon is reached whatever is wrong with the file. Without one, an invalid file
    raises `InputError`, unless `allow_broken` is set, which suits commands that only read.
    """
    folder = find_store_folder(config)
    started = time.monotonic()
    announced = False
    with ExitStack() as stack:
        while True:
            try:
                client = _open_client(stack, config, folder, allow_broken)
                break
            except StoreBusy:
                waited = time.monotonic() - started
                if waited > _STORE_WAIT_SECONDS:
                    raise
                if waited > _SILENT_WAIT_SECONDS and not announced:
                    announced = True
                    note("Waiting for another ddotd command to finish with the store.")
                time.sleep(0.1)
        yield client


def _open_client(stack: ExitStack, config: Path, folder: Path, allow_broken: bool) -> Client:
    """Raises `StoreBusy` while another command has the store."""
    try:
        # Try the lock first, so that a command that goes to the daemon skips the slow imports.
        if folder.exists():
            StoreLock(folder).release()
        from .in_process import serve_in_process

        api = stack.enter_context(serve_in_process(config, folder, allow_broken=allow_broken))
    except StoreBusy as busy:
        if not busy.daemon_url:
            raise
        http = stack.enter_context(httpx.Client(trust_env=False, timeout=_TIMEOUT))
        return Client(http.send, busy.daemon_url, _read_token(folder), daemon=True)
    return Client(api.send, "http://localhost", api.token, daemon=False, stop_work=api.stop_work)


def _read_token(folder: Path) -> str:
    try:
        return (folder / TOKEN_FILE).read_text().strip()
    except OSError as error:
        raise DdotdError(
            f"Cannot read {folder / TOKEN_FILE} ({error.strerror}); run as the daemon's user."
        ) from None

"""The HTTP server over real sockets: silent clients, redirects, HEAD and the OpenAPI document."""

import select
import socket
import time
from contextlib import ExitStack, suppress
from urllib.parse import urljoin

import httpx
import pytest

from ddotd.daemon.web.api import ROUTERS
from ddotd.daemon.web.server import Server, listen
from tests.harness import simulated, wait_for

TIMEOUT_SECONDS = 1.0


@pytest.fixture
def http(embedded):
    """A client of a server whose patience with silent clients is short."""
    embedded.start(simulated())
    listener = listen(embedded.service.config.http.listen)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    server = Server(embedded.daemon, listener, client_timeout_seconds=TIMEOUT_SECONDS)
    with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=60) as client:
        yield client
    assert server.stop(30)


def connect(http, sent=""):
    client = socket.create_connection(("127.0.0.1", http.base_url.port))
    client.sendall(sent.encode())
    return client


def has_ended(client):
    """Whether the server has closed or reset the connection. Nothing is read."""
    poller = select.poll()
    poller.register(client, getattr(select, "POLLRDHUP", select.POLLHUP))
    return bool(poller.poll(0))


def upload(embedded, length):
    return (
        "POST /api/v1/devices/lab/imports HTTP/1.1\r\nHost: localhost\r\n"
        f"Authorization: Bearer {embedded.store.files.token()}\r\nContent-Length: {length}\r\n\r\n"
    )


def test_clients_that_fall_silent_at_any_point_are_closed(http, embedded):
    request = "GET /-/healthy HTTP/1.1\r\nHost: localhost\r\n\r\n"
    beginnings = {
        "before the request": "",
        "in the headers": request[:30],
        "in the second request": request + request[:30],
        "in the body": upload(embedded, 100) + "half",
        "in a refused body": "POST /-/reload HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\nhalf",
    }
    with ExitStack() as stack:
        clients = {when: stack.enter_context(connect(http, s)) for when, s in beginnings.items()}
        for when, client in clients.items():
            wait_for(lambda client=client: has_ended(client), f"a client silent {when}", 30)


def test_a_client_that_never_reads_its_answers_is_closed(http):
    request = "GET /api/v1/openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n"
    # More than the kernel's buffers hold, so that the server is left with unsent data.
    with connect(http, request * 1000) as client:

        def reset():
            try:
                client.send(b"\r\n")
            except ConnectionError:
                return True

        wait_for(reset, "the connection to be reset", 60)


def test_headers_sent_a_byte_at_a_time_do_not_hold_a_connection(http):
    with connect(http, "GET / HTTP/1.1\r\nX-Slow: ") as client:

        def ended():
            with suppress(ConnectionError):
                client.send(b"a")
            return has_ended(client)

        wait_for(ended, "the connection to close", 30)


def test_a_slow_upload_and_a_slow_answer_are_waited_for(http, embedded, monkeypatch):
    with connect(http, upload(embedded, 30)) as client:
        for _ in range(30):
            time.sleep(TIMEOUT_SECONDS / 20)
            client.sendall(b"x")
        assert client.recv(99).startswith(b"HTTP/1.1 400")

    def slow_reload():
        time.sleep(TIMEOUT_SECONDS * 1.5)
        return embedded.service.config

    monkeypatch.setattr(embedded.daemon, "reload", slow_reload)
    headers = {"Authorization": f"Bearer {embedded.store.files.token()}"}
    assert http.post("/-/reload", headers=headers).json() == {"devices": ["lab"]}


@pytest.mark.parametrize("path", ["/metrics", "/devices/lab", "/api/v1/devices/lab/runs"])
def test_a_trailing_slash_redirects_within_the_sub_path(http, embedded, path):
    public = "https://lab.example.org/tools/ddotd"
    relative = http.get(f"{path}/?limit=1").headers["location"]
    assert urljoin(f"{public}{path}/", relative) == f"{public}{path}?limit=1"

    embedded.reload(simulated(), http={"external_url": public})
    assert http.get(f"{path}/?limit=1").headers["location"] == f"{public}{path}?limit=1"


def test_the_openapi_document_lists_every_route_but_the_pages(http):
    document = http.get("/api/v1/openapi.json").json()
    listed = {(method.upper(), path) for path, item in document["paths"].items() for method in item}
    api = {(min(route.methods), route.path) for router in ROUTERS for route in router.routes}
    others = {("GET", "/metrics"), ("GET", "/-/healthy"), ("GET", "/-/ready")}
    assert ("GET", "/api/v1/status") in api
    assert listed == api | others | {("POST", "/-/reload")}
    [server] = document["servers"]
    assert urljoin("https://host/ddotd/api/v1/openapi.json", server["url"]) == "https://host/ddotd/"


def test_no_documentation_page_is_served(http):
    for path in ("/docs", "/redoc", "/docs/oauth2-redirect", "/api/v1/docs", "/openapi.json"):
        assert http.get(path).status_code == 404


def test_head_answers_as_get_does_without_the_body(http):
    for path in ("/", "/metrics", "/-/healthy", "/api/v1/alerts", "/api/v1/runs/99"):
        head = http.head(path)
        get = http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-type"] == get.headers["content-type"]
        assert int(head.headers["content-length"]) > 0

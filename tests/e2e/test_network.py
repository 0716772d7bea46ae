"""The real daemon behind a real reverse proxy, among silent clients, and out of open files."""

import re
import resource
import socket
from contextlib import ExitStack
from urllib.parse import urljoin

import httpx
import psutil

from tests.deploy.proxies import nginx
from tests.harness import free_port, pair, simulated, wait_for


def connect(lab):
    return socket.create_connection(("127.0.0.1", httpx.URL(lab.url).port))


def limit_open_files(lab, count):
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.prlimit(lab.process.pid, resource.RLIMIT_NOFILE, (count, hard_limit))


def test_every_link_and_redirect_keeps_the_sub_path(lab, receiver):
    port = free_port()
    public = f"http://127.0.0.1:{port}/tools/ddotd"
    device = simulated(changes=[{"at_run": 4, "crosstalk": [pair(2, 5, 0.2)]}])
    lab.configure(device, http={"external_url": public}, notifiers=[receiver.notifier()])
    lab.start()
    for _ in range(6):
        lab.run_now()
    [alert] = wait_for(lambda: receiver.messages)[0]["alerts"]
    location = f"location /tools/ddotd/ {{ proxy_pass {lab.url}/; proxy_redirect off; }}"
    with nginx(lab.folder, port, location), httpx.Client(trust_env=False) as browser:
        links = set()
        for url in (public + "/", f"{public}/devices/lab/", alert["url"], alert["url"] + "/"):
            page = browser.get(url, follow_redirects=True).raise_for_status()
            found = re.findall(r'(?:href|src|action)="(?!data:)([^"#]+)', page.text)
            links |= {urljoin(str(page.url), link) for link in found}
        assert f"{public}/devices/lab/pairs/2/5" in links
        for link in links:
            assert link.startswith(f"{public}/")
            assert browser.head(link).status_code == 200, link


def test_silent_clients_take_few_files_and_shut_nobody_out(lab):
    lab.configure(simulated())
    lab.start()
    limit_open_files(lab, 256)
    daemon = psutil.Process(lab.process.pid)
    with ExitStack() as silent:
        for number in range(400):
            client = silent.enter_context(connect(lab))
            client.sendall(b"GET /metrics HTTP/1.1\r\nHo" * (number % 2))
        assert lab.metric("ddot_build_info") == 1
        assert len(daemon.net_connections()) <= 256 // 8 + 2
        assert lab.run_now()["state"] == "finished"
        assert lab.stop() == 0
    assert "ERROR" not in lab.log


def test_running_out_of_open_files_is_logged_briefly_and_passes(lab):
    lab.configure(simulated())
    lab.start()
    wait_for(lambda: lab.request("GET", "/-/ready").is_success)
    limit_open_files(lab, 3)
    with connect(lab) as client:
        client.sendall(b"GET /-/healthy HTTP/1.1\r\nHost: localhost\r\n\r\n")
        message = "Cannot accept HTTP connections: Too many open files"
        wait_for(lambda: lab.log.count(message) >= 3, "the cause in the log")
        limit_open_files(lab, 1024)
        assert client.recv(99).startswith(b"HTTP/1.1 200")
    assert lab.run_now()["state"] == "finished"
    assert len(lab.log.splitlines()) < 30

"""Delivery on a host that has proxy variables."""

import os
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.alerts.alert import make_test_alert
from ddotd.alerts.notifiers import DeliveryError, Notifier
from ddotd.alerts.notifiers.proxies import proxy_for, proxy_problems
from tests.deploy.proxies import socks_proxy, tinyproxy
from tests.embedded import START

PROXY = "http://127.0.0.1:9"
AWKWARD_NO_PROXY = "localhost,[::1],::1,fd00::/8, 10.0.0.0/8,.example.org"
BOTH_KINDS = pytest.mark.parametrize("kind, scheme", [("webhook", "http"), ("apprise", "json")])


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """No inherited proxy, and no look-up of a name, even if the code under test is wrong."""
    look_up = socket.getaddrinfo

    def look_up_loopback(host, *arguments, **options):
        assert host in ("127.0.0.1", "localhost"), f"{host} should have gone to the proxy"
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up_loopback)
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


def send(kind, url):
    notifier = Notifier(name="n", type=kind, url=url)
    notifier.send("key", [make_test_alert(START)], "http://localhost", START)


@BOTH_KINDS
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize("variable, value", [("HTTP_PROXY", PROXY), ("all_proxy", "ftp://[")])
def test_loopback_goes_direct(receiver, monkeypatch, kind, scheme, host, variable, value):
    monkeypatch.setenv(variable, value)
    monkeypatch.setenv("NO_PROXY", "[::1],fd00::/8")
    send(kind, f"{scheme}://{host}:{receiver.port}")
    assert len(receiver.messages) == 1


@BOTH_KINDS
def test_other_hosts_are_reached_through_the_proxy(receiver, monkeypatch, tmp_path, kind, scheme):
    monkeypatch.setenv("NO_PROXY", AWKWARD_NO_PROXY)
    with tinyproxy(tmp_path, receiver.port) as port:
        monkeypatch.setenv("HTTP_PROXY", f"http://lab:proxy-password@127.0.0.1:{port}")
        send(kind, f"{scheme}://receiver.invalid/hook")
    assert [headers["Host"] for headers in receiver.headers] == ["receiver.invalid"]
    with pytest.raises(DeliveryError, match=f"through the proxy 127.0.0.1:{port}") as failure:
        send(kind, f"{scheme}://receiver.invalid/hook")
    assert "proxy-password" not in str(failure.value)


@BOTH_KINDS
@pytest.mark.parametrize("spelling", ["socks", "socks5", "socks5h"])
def test_a_socks_proxy_works(receiver, monkeypatch, kind, scheme, spelling):
    with socks_proxy(receiver.port) as (port, hosts):
        monkeypatch.setenv("ALL_PROXY", f"{spelling}://127.0.0.1:{port}")
        send(kind, f"{scheme}://receiver.invalid/hook")
    assert (hosts, len(receiver.messages)) == (["receiver.invalid"], 1)


@BOTH_KINDS
def test_an_unusable_proxy_is_named_and_not_bypassed(monkeypatch, kind, scheme):
    monkeypatch.setenv("ALL_PROXY", "socks4://lab:proxy-password@127.0.0.1:9")
    with pytest.raises(DeliveryError, match="ALL_PROXY does not name a proxy"):
        send(kind, f"{scheme}://receiver.invalid/hook")
    [problem] = proxy_problems()
    assert problem.startswith("ALL_PROXY") and "proxy-password" not in problem


@pytest.mark.parametrize(
    "entry, direct, proxied",
    [
        ("example.org", "a.example.org", "badexample.org"),
        (".example.org", "EXAMPLE.org.", "example.com"),
        ("*.example.org", "a.b.example.org", "org"),
        ("example.org:8080", "example.org:8080", "example.org"),
        ("http://example.org:80", "example.org", "example.org:81"),
        ("10.0.0.0/8", "10.2.3.4", "11.2.3.4"),
        ("10.2.3.4:9093", "10.2.3.4:9093", "10.2.3.4"),
        ("fd00::/8", "[fd12::1]", "[2001:db8::1]"),
        ("[fd00::]/8", "[fd12::1]", "10.2.3.4"),
        ("[fd00::1]", "[fd00:0::1]:9093", "[fd00::2]"),
        ("[fd00::1]:9093", "[fd00::1]:9093", "[fd00::1]"),
    ],
)
def test_no_proxy_entries(entry, direct, proxied):
    environment = {"http_proxy": PROXY, "no_proxy": f"other.test, {entry}"}
    assert proxy_for(f"http://{direct}/", environment) is None
    assert proxy_for(f"http://{proxied}/", environment) == PROXY
    assert proxy_problems(environment) == []


def test_the_most_specific_variable_wins():
    environment = {"ALL_PROXY": "all:1", "HTTPS_PROXY": "upper:1", "https_proxy": "lower:1"}
    assert proxy_for("https://example.org", environment) == "http://lower:1"
    assert proxy_for("http://example.org", environment) == "http://all:1"
    assert proxy_for("http://example.org", environment | {"NO_PROXY": "*"}) is None


def test_an_entry_that_cannot_be_read_is_named():
    [problem] = proxy_problems({"NO_PROXY": "localhost,192.168.*"})
    assert problem.startswith("NO_PROXY has the entry '192.168.*'")


@given(st.text("ab1.:/[]*@, %"), st.text("ab1.:/[]*@, %"))
def test_delivery_fails_only_over_a_variable_that_check_names(proxy, no_proxy):
    environment = {"HTTP_PROXY": proxy, "NO_PROXY": no_proxy}
    problems = proxy_problems(environment)
    try:
        proxy_for("http://example.org", environment)
    except DeliveryError as error:
        assert f"{error}." in problems

"""The status page of the real daemon, in headless Chromium."""

import re
import sys
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.daemon.web.pages.browsing import chromium, drawn_charts, watched_page
from tests.harness import Lab, pair, simulated, wait_for

MARKUP = "<img src=x onerror=alert(1)><b>warm</b></script>"
DRIFTING = simulated(changes=[{"at_run": 4, "crosstalk": [pair(1, 4, 0.1)]}])
WORSE = [{"qubit": qubit, "p1_given_0": 0.25} for qubit in range(40)]
DEVICES = [
    DRIFTING,
    simulated("wide", qubits=44, changes=[{"at_run": 4, "readout": WORSE}]),
    simulated("nowy-żuk"),
    {
        "name": "broken",
        "provider": "command",
        "command": [sys.executable, "-c", f"exit({MARKUP!r})"],
        "qubits": 2,
        "schedule": "never",
        "failing_after": 1,
    },
]


def alert_of(site, device):
    """Run the device until it has one."""
    for _ in range(10):
        if alerts := site.api("alerts", device=device, all=True):
            return alerts[0]
        site.run_now(device)
    pytest.fail(f"{device} raised no alert")


def refresh(page):
    """As when the reader returns to the tab, which spares the wait."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with closing(Lab(tmp_path_factory.mktemp("site"))) as lab:
        lab.configure(*DEVICES)
        yield lab.start()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_from_the_fleet_to_an_alert_to_its_pair_under_a_sub_path(site, browser):
    [change] = alert_of(site, "lab")["changes"]
    proxy = f"{site.url}/behind/proxy/"

    def forward(route):
        answer = site.request("GET", "/" + route.request.url.removeprefix(proxy))
        route.fulfill(status=answer.status_code, headers=dict(answer.headers), body=answer.content)

    with watched_page(browser, timezone_id="Asia/Tokyo") as (page, complaints, requests):
        page.route(f"{proxy}**", forward)
        page.goto(proxy)
        page.click(".alert:has-text('1→4')")
        expect(page.locator("h1")).to_contain_text("ClusterChanged on lab")
        assert drawn_charts(page) == ["crosstalk-1-4"]
        for side in ("before", "after"):
            expect(page.locator(".plot")).to_contain_text(f"{side} {change[side]:z.3f}")
        assert page.locator("#map .marked text").all_text_contents() == ["1", "4"]

        page.click("#changes a")
        expect(page.locator("h1")).to_have_text("Pair 1→4")
        assert drawn_charts(page) == ["crosstalk-1-4", "effects-1-4", "joint_flips-1-4"]
        curve = page.evaluate("document.querySelector('.plot').data.find(one => one.name)")
        series = site.api("devices/lab/pairs/1/4")
        assert curve["y"] == pytest.approx([row["strength"] for row in series], abs=1e-6)
        assert curve["x"][0][:19] == series[0]["started_at"][:19].replace("T", " ")

        page.click("nav a:text('lab')")
        expect(page.locator("h1")).to_contain_text("drifting")
        expect(page.locator("#map .cluster.edge")).to_have_count(1)
        assert {"crosstalk-1-4", "matrix", "errors"} <= set(drawn_charts(page))
        assert page.locator(".modebar-btn[data-title*='Share']").count() == 0
        page.click("#map .qubit[href$='/4']")
        expect(page.locator("h1")).to_have_text("Qubit 4")
        assert drawn_charts(page) == ["readout-4"]
    assert complaints == []
    assert [url for url in requests if not url.startswith((proxy, "blob:", "data:"))] == []


def test_markup_in_a_devices_error_is_shown_as_text(site, browser):
    alert = alert_of(site, "broken")
    with watched_page(browser, viewport={"width": 360, "height": 700}) as (page, complaints, _):
        for path in ("/", "/devices/broken", f"/alerts/{alert['id']}"):
            page.goto(site.url + path)
            assert MARKUP in page.inner_text("main")
            assert page.locator("main img").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert complaints == []


def test_an_alert_on_forty_qubits_lists_and_marks_them_all(site):
    alert = alert_of(site, "wide")
    text = site.request("GET", f"/alerts/{alert['id']}").raise_for_status().text
    table = text.partition('id="changes"')[2].partition("</table>")[0]
    assert sorted(map(int, re.findall(r'qubits/(\d+)"', table))) == list(range(40))
    assert text.count('class="mark"') == 40


def test_a_device_without_runs_says_what_to_do(site):
    [address] = re.findall(r'href="\.(/devices/nowy[^"]*)"', site.request("GET", "/").text)
    answer = site.request("GET", address).raise_for_status()
    assert "ddotd once nowy-żuk" in answer.text
    assert answer.headers["content-security-policy"].startswith("default-src 'none'")


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/devices/labb", "no device called"),
        ("/devices/<i>", "&lt;i&gt;"),
        ("/devices/lab/pairs/1/99", "1→99"),
        ("/devices/lab/pairs/1/1", "1→1"),
        ("/devices/lab/qubits/x", "measured qubit x"),
        ("/devices/lab/qubits/1.5", "known by their numbers"),
        ("/devices/lab/qubits/" + "9" * 30, "known by their numbers"),
        ("/alerts/0123", "no alert"),
    ],
)
def test_an_unknown_name_gets_a_friendly_page(site, path, words):
    answer = site.request("GET", path)
    assert answer.status_code == 404
    assert words in answer.text
    assert "Back to the fleet" in answer.text


def test_refreshing_keeps_zoom_and_scroll_and_tells_of_a_lost_daemon(lab, browser):
    lab.configure(DRIFTING)
    lab.start()
    plot = "document.querySelector('#crosstalk-1-4 .plot')"
    with watched_page(browser, viewport={"width": 1000, "height": 600}) as (page, complaints, _):
        page.goto(f"{lab.url}/devices/lab")
        expect(page.locator("#no-runs")).to_be_visible()
        alert = alert_of(lab, "lab")
        expect(page.locator("#no-runs")).to_have_count(0)
        wait_for(lambda: refresh(page) or page.locator(".alert").count(), "the alert")
        expect(page.locator("#crosstalk-1-4 .nsewdrag")).to_be_attached()
        expect(page.locator("#errors .nsewdrag")).to_be_attached()

        area = page.locator("#crosstalk-1-4 .nsewdrag")
        area.scroll_into_view_if_needed()
        box, whole = area.bounding_box(), page.evaluate(f"{plot}.layout.xaxis.range")
        page.mouse.move(box["x"] + 100, box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + 250, box["y"] + 70, steps=3)
        page.mouse.up()
        wait_for(lambda: page.evaluate(f"{plot}.layout.xaxis.range") != whole, "the zoom")
        view = f"[{plot}.layout.xaxis.range, {plot}.layout.yaxis.range, scrollY]"
        zoomed, points = page.evaluate(view), page.evaluate(f"{plot}.data[0].y.length")
        assert zoomed[2] > 0
        lab.run_now()
        wait_for(lambda: refresh(page) or page.evaluate(f"{plot}.data[0].y.length") > points)
        assert page.evaluate(view) == zoomed
        assert complaints == []

        address = lab.url.removeprefix("http://")
        lab.stop()
        notice = page.locator("#unreachable")
        wait_for(lambda: refresh(page) or notice.is_visible(), "the notice")
        expect(notice).to_contain_text("ddotd is unreachable")
        expect(page.locator("#map")).to_be_visible()

        lab.configure(simulated("other"), http={"listen": address})
        lab.start()
        wait_for(lambda: refresh(page) or notice.is_hidden(), "the notice to go")
        page.goto(f"{lab.url}/alerts/{alert['id']}")
        expect(page.locator(".warnings")).to_contain_text("lab is no longer configured")
        expect(page.locator("#changes")).to_contain_text("1→4")

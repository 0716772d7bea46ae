"""Headless Chromium, with a record of whatever a page complains of or asks for."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.harness import program

_ARGUMENTS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]

expect.set_options(timeout=60_000)


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_ARGUMENTS)


@contextmanager
def watched_page(browser, **options):
    """Gives the page, its complaints and the addresses that it asked for."""
    complaints, requests = [], []
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        yield page, complaints, requests


def drawn_charts(page):
    """The ids of the page's charts, once all have been drawn."""
    page.wait_for_load_state()
    page.evaluate("firstDrawing")
    return page.locator(".figure:has(.main-svg)").evaluate_all("all => all.map(one => one.id)")

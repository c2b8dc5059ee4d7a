"""Chromium, for the dashboard's tests and benchmark."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
DEADLINE_MS = 120_000


def find_chromium():
    return next(filter(None, map(shutil.which, NAMES)), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        try:
            yield browser
        finally:
            browser.close()


def watched_page(browser, url, **options):
    """A new tab. Its `complaints` list gets each console error, uncaught exception and request beyond `url`."""
    context = browser.new_context(**{"base_url": url, "viewport": {"width": 1280, "height": 900}} | options)
    context.set_default_timeout(DEADLINE_MS)
    page = context.new_page()
    page.complaints = []

    def on_request(request):
        if not request.url.startswith((f"{url}/", f"blob:{url}/", "data:")):
            page.complaints.append(f"outside request: {request.url}")

    context.on("request", on_request)
    page.on("console", lambda message: message.type == "error" and page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(f"uncaught: {error}"))
    return page


def settle(page):
    """Wait until nothing in the view is loading, and each of its plots is drawn."""
    # A new address reaches the router a moment after it is set; until then the old view looks settled.
    page.evaluate("new Promise(resolve => requestAnimationFrame(() => setTimeout(resolve)))")
    page.wait_for_selector("main h1, main .state:not(.loading)")
    page.locator("main .state.loading").first.wait_for(state="detached")


def plots(page):
    """The traces and layout of each plot in the view."""
    settle(page)
    return page.locator(".js-plotly-plot").evaluate_all("all => all.map(({data, layout}) => ({data, layout}))")

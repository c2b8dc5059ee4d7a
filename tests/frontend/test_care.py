"""The dashboard behind a token, by keyboard, with hostile names, and when things go wrong."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import settle, watched_page
from tests.support.service import Service

TOKEN = "a-token-for-the-dashboard-tests"
HOSTILE = '<img src=x onerror=alert(1)><a href="#/x">%{y}</a> &lt;'
KALMAN = {"preset": "nile", "filter": {"method": "kalman"}}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), prewarm=False, token=TOKEN) as started:
        yield started


@pytest.fixture(scope="module", autouse=True)
def signed_in(tab):
    assert tab.request.post("/api/v1/session", data={"token": TOKEN}).ok


def tab_to(page, target):
    """Press Tab until `target` has the keyboard."""
    handle = target.element_handle()
    for _ in range(80):
        page.keyboard.press("Tab")
        if handle.evaluate("element => element === document.activeElement"):
            return
    pytest.fail(f"Tab never reached {target}")


def test_the_token_is_asked_for_once_and_never_kept_by_the_page(browser, service):
    page = watched_page(browser, service.url)
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.goto("/#/studies")
    page.get_by_label("Access token").fill("wrong")
    assert page.complaints == []
    page.keyboard.press("Enter")
    expect(page.get_by_text("That is not the token")).to_be_visible()
    page.get_by_label("Access token").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Studies", exact=True)).to_be_visible()

    page.reload()
    expect(page.get_by_role("heading", name="Studies", exact=True)).to_be_visible()
    expect(page.get_by_role("dialog")).to_have_count(0)
    kept = page.evaluate("JSON.stringify([localStorage, sessionStorage, document.cookie])")
    assert TOKEN not in " ".join([kept, *addresses, service.command.log()])
    page.context.close()


def test_the_keyboard_alone_starts_reads_and_deletes_a_run(page, service):
    page.goto("/#/new")
    tab_to(page, page.get_by_role("link", name="Nile"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("Ready to run")).to_be_visible()
    tab_to(page, page.get_by_role("radio", checked=True))
    for _ in range(page.get_by_role("radio").count()):
        if not page.get_by_role("radio", name=re.compile("^Kalman")).is_checked():
            page.keyboard.press("ArrowDown")
    page.keyboard.press("Control+Enter")
    tab_to(page, page.get_by_role("tab", name="Estimates"))
    run = page.url.split("#")[1]
    assert service.get(run)["method"] == "kalman"

    page.keyboard.press("ArrowLeft")
    tab_to(page, page.get_by_role("button", name="Copy"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("Copied")).to_be_visible()
    assert "method: kalman" in page.evaluate("navigator.clipboard.readText()")
    assert page.url.endswith("?tab=spec")

    tab_to(page, page.get_by_role("button", name="Delete Nile"))
    page.keyboard.press("Enter")
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Delete Nile")).to_be_focused()
    expect(page.locator("dialog")).to_have_count(0)  # the button stays busy until the close event, a frame later
    for key in ("Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    page.wait_for_url("**/#/runs")
    assert service.http.get(run).status_code == 404


def test_hostile_names_stay_text(page, service, tmp_path):
    def assert_stays_text():
        settle(page)
        expect(page.locator("main")).to_contain_text(HOSTILE[:20])
        assert page.locator("main img, main svg a, main a[href='#/x']").count() == 0

    path = tmp_path / "<img src=x>.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["t", HOSTILE, "note"], *([row, row % 7, HOSTILE] for row in range(30))])
    page.goto("/#/new")
    page.get_by_label("Drop a data file here").set_input_files(path)
    expect(page.get_by_role("heading", name=path.name)).to_be_visible()
    page.get_by_label("States", exact=True).fill(HOSTILE)
    expect(page.get_by_text("problem to mend").or_(page.get_by_text("problems to mend"))).to_be_visible()
    assert_stays_text()

    runs = [service.submit(KALMAN | {"name": name}) for name in (HOSTILE, "<b>bold</b>")]
    variants = [{"name": HOSTILE}, {"name": "<b>bold</b>", "model.parameters.q": 100}]
    study = service.submit({"name": HOSTILE, "description": HOSTILE, "spec": KALMAN, "variants": variants}, "studies")
    service.wait(study, kind="studies")
    for run in runs:
        service.wait(run)
    for address in ("runs", "studies", f"runs/{runs[0]}", f"studies/{study}", f"compare?runs={','.join(runs)}"):
        page.goto(f"/#/{address}")
        assert_stays_text()
    assert "<b>bold</b>" in page.locator(".ytick").all_text_contents()
    page.locator(".nsewdrag").first.hover()
    expect(page.locator(".hoverlayer").first).to_contain_text(HOSTILE[:40])
    assert_stays_text()


def test_the_list_searches_sorts_pages_and_cancels(page, service):
    for number in range(26):
        service.submit(KALMAN | {"name": f"Batch {number:02}"})
    page.goto("/#/runs?search=batch&sort=name")
    names = page.get_by_role("rowheader").get_by_role("link")
    expect(names).to_have_text([f"Batch {number:02}" for number in range(25)])
    page.get_by_role("button", name="Next").click()
    expect(names).to_have_text(["Batch 25"])
    page.get_by_role("button", name="Name").click()
    expect(names).to_have_text([f"Batch {number:02}" for number in range(25, 0, -1)])

    hours_of_work = {"model": {"step": 1e-6}, "filter": {"particles": 100_000}, "ranks": 1}
    endless = service.submit({"preset": "nile", "name": "Endless"} | hours_of_work)
    page.get_by_role("searchbox").fill("endless")
    page.get_by_role("button", name="Cancel Endless").click()
    expect(page.get_by_role("row", name="Endless")).to_contain_text("Cancelled")
    assert service.get(f"/runs/{endless}")["status"] == "cancelled"


def test_errors_say_what_to_do_next(page):
    page.goto("/#/runs/0123456789abcdef")
    expect(page.get_by_role("alert")).to_contain_text("Not found")
    page.route("**/api/v1/runs?*", lambda route: route.abort())
    page.get_by_role("link", name="Back to the runs").click()
    expect(page.get_by_role("alert")).to_contain_text("tamis serve")
    page.unroute_all()
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("alert")).to_have_count(0)
    # Chromium itself logs each failed request.
    page.complaints[:] = [each for each in page.complaints if not each.startswith("Failed to load resource")]

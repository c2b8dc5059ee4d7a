"""The dashboard as people use it, on a real service."""

import csv
import re
from datetime import date, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import plots, settle
from tests.support.service import Service, until

ROWS = 60
DATES = [str(date(2024, 1, 1) + timedelta(weeks=row)) for row in range(ROWS)]
STEPS, NOISE = np.random.default_rng(1).normal(size=(2, ROWS))
FLOW = (100 + 3 * STEPS.cumsum() + 5 * NOISE).round(1).tolist()

RING = {
    "name": "Ring",
    "model": {
        "states": ["x[16]"],
        "observed": ["y[16]"],
        "initial": "x[i] ~ normal(0, 1)",
        "transition": "x[i] ~ normal(0.5 * x[i] + 0.4 * x[i-1], 0.5)",
        "observation": "y[i] ~ normal(x[i], 1)",
    },
    "data": {"simulate": {"steps": 4000}},
    "filter": {"method": "kalman"},
    "output": {"marginals": {"count": 3}},
    "seed": 1,
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service"), prewarm=False) as started:
        yield started


def run_id(page):
    """The run on the page, once it has succeeded."""
    page.wait_for_url(re.compile("#/runs/"))
    expect(page.locator(".page-head .badge")).to_have_text(re.compile("Succeeded|Failed"))
    assert page.get_by_role("alert").all_inner_texts() == []
    return re.search(r"#/runs/(\w+)", page.url)[1]


def named(plot):
    return {trace["name"]: trace for trace in plot["data"] if "name" in trace}


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()
    return plots(page)


def test_from_a_file_to_a_run_a_comparison_and_a_study(page, service, tmp_path):
    path = tmp_path / "river.csv"
    path.write_text("Week,Flow (m3/s)\n" + "".join(f"{day},{flow}\n" for day, flow in zip(DATES, FLOW, strict=True)))
    page.goto("/")
    page.get_by_role("link", name="Start the first run").click()
    page.get_by_label("Drop a data file here").set_input_files(path)
    expect(page.get_by_role("table", name="First rows")).to_contain_text(DATES[0])
    page.get_by_role("checkbox", name="Smooth").check()
    page.get_by_role("checkbox", name="Forecast").check()
    page.get_by_label("Rows ahead").fill("4")
    page.get_by_role("button", name="Run", exact=True).click()
    exact = run_id(page)

    [plot] = plots(page)
    traces = named(plot)
    assert plot["layout"]["xaxis"]["type"] == "date"
    assert (traces["Data: Flow"]["x"], traces["Data: Flow"]["y"]) == (DATES, FLOW)
    kinds = {"Filtered": "estimates", "Smoothed": "smoothed", "Forecast": "forecast"}
    for kind, part in kinds.items():
        assert traces[kind]["y"] == service.get(f"/runs/{exact}/{part}")["mean"]["level"]
    for cue in ("color", "dash"):
        assert len({traces[kind]["line"][cue] for kind in kinds}) == 3
    assert len(traces["Forecast"]["x"]) == 4
    assert traces["Forecast"]["x"][0] > DATES[-1]
    assert plot["layout"]["xaxis"]["range"] == [DATES[0], traces["Forecast"]["x"][-1]]

    open_tab(page, "Fit")
    shown = page.get_by_role("table", name="Fitted parameters").get_by_role("row", name="noise_sd").locator("strong")
    fitted = service.get(f"/runs/{exact}")["fit"]["parameters"]
    assert float(shown.inner_text()) == pytest.approx(fitted["noise_sd"], rel=1e-4)
    predicted, calibration, _ = open_tab(page, "Model check")
    assert "Predicted" in named(predicted)
    assert sum(calibration["data"][0]["y"]) == ROWS

    open_tab(page, "Fit")
    page.get_by_role("link", name="Use in a new run").click()
    for question in ("Smooth", "Forecast", "Check the model"):
        page.get_by_role("checkbox", name=question).uncheck()
    page.get_by_role("radio", name=re.compile("^Particle filter")).check()
    page.get_by_label("Particles", exact=True).fill("2,000")
    page.get_by_role("button", name="Run", exact=True).click()
    sampled = run_id(page)
    spec = service.get(f"/runs/{sampled}")["spec"]
    assert (spec["filter"]["particles"], spec["model"]["parameters"], spec["fit"]) == (2000, fitted, None)

    page.get_by_role("link", name="Runs", exact=True).click()
    for box in (1, 0):
        page.get_by_role("checkbox", name="Compare river").nth(box).check()
    page.get_by_role("button", name="Compare").click()
    page.wait_for_url(f"**/#/compare?runs={exact},{sampled}")
    assert list(named(plots(page)[0])) == ["kalman", "global"]
    settings = page.get_by_role("table", name="Results and settings")
    expect(settings).to_contain_text("filter.method")
    expect(settings).not_to_contain_text("model.observation")
    page.get_by_role("switch", name="Differences only").uncheck()
    page.reload()
    expect(settings).to_contain_text("model.observation")

    page.goto(f"/#/runs/{sampled}")
    page.get_by_role("link", name="Study", exact=True).click()
    page.get_by_role("checkbox", name="Kalman filter", exact=True).check()
    page.get_by_label("Values").fill("100, 400")
    page.get_by_label("Replicates").fill("2")
    expect(page.get_by_text("3 rows × 2 replicates = 6 runs")).to_be_visible()
    page.get_by_role("button", name="Start study", exact=True).click()
    expect(page.locator(".page-head .badge")).to_have_text("Succeeded")
    rows = service.get(page.url.split("#")[1])["rows"]
    assert [(row["method"], row["replicates"]) for row in rows] == [("global", 2), ("global", 2), ("kalman", 2)]
    dots = plots(page)[0]["data"][0]
    assert dots["x"] == [row["log_likelihood"] for row in rows]
    assert dots["error_x"]["array"] == [row["log_likelihood_se"] for row in rows]
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert len(list(csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines()))) == 3

    page.goto(f"/#/runs/{sampled}?tab=live")
    page.get_by_label("Time, row 1").fill("2025-03-03")
    page.get_by_label("Flow, row 1").fill("91.5")
    page.get_by_role("button", name="Carry on").click()
    expect(page.get_by_role("link", name="Continues an earlier run")).to_be_visible()
    run_id(page)
    assert named(plots(page)[0])["Data: Flow"]["y"] == [*FLOW, 91.5]


def test_a_long_run_of_an_array_has_every_view(page, service):
    run = service.wait(service.submit(RING), ("succeeded",))["id"]
    whole = service.get(f"/runs/{run}/estimates?states=x[0],x[1],x[9]")
    page.goto(f"/#/runs/{run}?state=x[9]")
    drawn = named(plots(page)[0])["Filtered"]["y"]
    assert len(drawn) < 2000
    assert (min(drawn), max(drawn)) == (min(whole["mean"]["x[9]"]), max(whole["mean"]["x[9]"]))

    page.get_by_label("From", exact=True).fill("100")
    page.get_by_label("to", exact=True).fill("149")
    page.keyboard.press("Enter")
    until(lambda: named(plots(page)[0])["Filtered"]["x"] == list(range(100, 150)))
    assert named(plots(page)[0])["Truth"]["y"] == whole["truth"]["x[9]"][100:150]
    assert page.url.endswith("start=100&end=149")

    [heatmap] = open_tab(page, "Heat map")
    assert heatmap["data"][0]["y"] == list(range(16))
    [track] = open_tab(page, "Track")
    assert named(track)["Filtered"]["y"][-1] == whole["mean"]["x[1]"][-1]

    open_tab(page, "Regions")
    page.get_by_role("slider", name="Time").press("Home")
    first = service.get(f"/runs/{run}/marginals/0")
    expect(page.get_by_role("heading", name=f"x[0] and x[1] at time {first['time']}")).to_be_visible()
    traces = named(plots(page)[0])
    assert traces["Truth"]["x"] == [whole["truth"]["x[0]"][first["row"]]]
    assert traces["50%"]["contours"]["value"] == first["pairs"][0]["regions"][0]["threshold"]

    [errors] = open_tab(page, "Diagnostics")
    assert set(named(errors)) == {"Error", "Spread"}
    page.get_by_role("button", name="Switch to the dark theme").click()
    until(lambda: plots(page)[0]["layout"]["paper_bgcolor"] != errors["layout"]["paper_bgcolor"])
    page.get_by_role("button", name="Switch to the light theme").click()

    page.set_viewport_size({"width": 360, "height": 740})
    for address in (f"runs/{run}", "runs", "new", f"new/run/{run}", "studies/new", f"compare?runs={run}"):
        page.goto(f"/#/{address}")
        settle(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
    page.set_viewport_size({"width": 1280, "height": 900})


def test_a_mistake_is_shown_at_its_line_and_the_draft_survives_a_reload(page):
    page.goto("/#/new/preset/nile")
    equations = "# a comment\nlevel ~ normal(levl, 1)"
    page.get_by_label("Transition").fill(equations)
    page.reload()
    expect(page.get_by_label("Transition")).to_have_value(equations)
    expect(page.locator(".code .wrong")).to_have_text("level ~ normal(levl, 1)")
    expect(page.get_by_label("Transition")).to_have_accessible_description(re.compile("Did you mean 'level'"))
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_label("Transition")).to_be_focused()

    page.get_by_label("Transition").fill("level ~ normal(sin(level), 1)")
    expect(page.get_by_text("Ready to run")).to_be_visible()
    expect(page.locator(".code .wrong")).to_have_count(0)
    expect(page.get_by_role("radio", name=re.compile("^Kalman"))).to_have_count(0)
    page.get_by_role("button", name="Discard them").click()
    expect(page.get_by_role("radio", name=re.compile("^Kalman"))).to_be_visible()

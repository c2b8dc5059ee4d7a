"""How long the dashboard takes to open a long run and a wide one: `python -m benchmarks.dashboard`.

Each figure runs from asking for the address to the drawn plot, in Chromium, against a real service on loopback.
A first visit has an empty browser cache, so it includes loading plotly.js; a later one comes from the list of runs.
"""

import argparse
import statistics
import tempfile

from tests.support.browser import chromium, watched_page
from tests.support.service import Service


def random_walk(states: int, rows: int, options: dict) -> dict:
    model = {
        "states": [f"x[{states}]"],
        "observed": [f"y[{states}]"],
        "initial": "x[i] ~ normal(0, 1)",
        "transition": "x[i] ~ normal(0.5 * x[i] + 0.49 * x[i-1], 0.3)",
        "observation": "y[i] ~ normal(x[i], 1)",
    }
    return {"model": model, "data": {"simulate": {"steps": rows}}, "filter": options, "seed": 1, "ranks": 1}


# Timed inside the page: Playwright's own waits poll as seldom as twice a second.
SECONDS_TO_PLOT = """async (address) => {
    const start = address ? performance.now() : 0;
    if (address) location.hash = address;
    const isDrawn = () => document.querySelector(".chart .main-svg") && !document.querySelector(".state.loading");
    do {
        await new Promise(requestAnimationFrame);
        if (document.querySelector(".state.failed")) throw new Error(document.querySelector(".state.failed").innerText);
    } while (!isDrawn());
    await new Promise(requestAnimationFrame);
    return (performance.now() - start) / 1000;
}"""


def measure(browser, url: str, address: str) -> tuple[float, float]:
    page = watched_page(browser, url)
    page.goto(f"/#{address}", wait_until="commit")
    first = page.evaluate(SECONDS_TO_PLOT)
    page.goto("/#/runs")
    page.get_by_role("table", name="Runs").wait_for()
    later = page.evaluate(SECONDS_TO_PLOT, address)
    if page.complaints:
        raise SystemExit(f"The page complained: {page.complaints}")
    page.context.close()
    return first, later


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="of the long run")
    parser.add_argument("--states", type=int, default=1000, help="of the wide run, which has 1,000 rows")
    parser.add_argument("--repeats", type=int, default=5)
    asked = parser.parse_args()
    long = random_walk(1, asked.rows, {"method": "global", "particles": 256})
    wide = random_walk(asked.states, 1000, {"method": "block", "particles": 64, "block_size": 1})
    with tempfile.TemporaryDirectory() as folder, Service(folder, prewarm=False) as service, chromium() as browser:
        long_id, wide_id = (service.wait(service.submit(spec), ("succeeded",))["id"] for spec in (long, wide))
        views = {
            f"{asked.rows:,} rows, estimates": long_id,
            f"{asked.states:,} states, estimates": wide_id,
            f"{asked.states:,} states, heat map": f"{wide_id}?tab=heatmap",
        }
        print("| Run and view | First visit, median (s) | First visit, slowest (s) | Later visit, median (s) |")
        print("|---|---|---|---|")
        for name, path in views.items():
            times = [measure(browser, service.url, f"/runs/{path}") for _ in range(asked.repeats)]
            first, later = zip(*times, strict=True)
            print(f"| {name} | {statistics.median(first):.2f} | {max(first):.2f} | {statistics.median(later):.2f} |")


if __name__ == "__main__":
    main()

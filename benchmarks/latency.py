"""How long the service takes around a small job, and around each run of a study of small jobs."""

import argparse
import statistics
import tempfile
import time
from typing import Any

from tests.support.service import FINISHED, Service


def seconds_until_done(service: Service, document: dict[str, Any], kind: str) -> tuple[float, float, dict[str, Any]]:
    """Until the POST is answered, and until the status is final; then the finished run or study."""
    began = time.perf_counter()
    id_ = service.submit(document, kind)
    accepted = time.perf_counter() - began
    # A study's own page sums every run, which would take cores from the runs being timed.
    status = (lambda: service.get(f"/runs/{id_}")) if kind == "runs" else lambda: service.get("/studies")["items"][0]
    while status()["status"] not in FINISHED:
        time.sleep(0.005 if kind == "runs" else 0.1)
    finished = time.perf_counter() - began
    return accepted, finished, service.wait(id_, ["succeeded"], kind)


def turnaround(service: Service, ranks: int, repeats: int) -> None:
    def once(k: int) -> float:
        spec = {"preset": "nile", "filter": {"particles": 1000}, "model": {"parameters": {"q": 1000 + k}}}
        return seconds_until_done(service, spec | {"ranks": ranks}, "runs")[1]

    for k in range(4):
        once(k)
    seconds = [once(k) for k in range(repeats)]
    figures = f"median {1e3 * statistics.median(seconds):.0f} ms, slowest {1e3 * max(seconds):.0f} ms"
    print(f"| POST to result: Nile, 1,000 particles, {ranks} rank(s) | {figures} |")


def study(service: Service, runs: int, particles: int, rows: int) -> None:
    spec = {
        "preset": "volatility",
        "data": {"simulate": {"steps": rows}},
        "filter": {"particles": particles},
        "ranks": 1,
    }
    seconds_until_done(service, {"spec": spec, "replicates": 8}, "studies")
    accepted, finished, found = seconds_until_done(service, {"spec": spec, "replicates": runs}, "studies")
    filtering = found["rows"][0]["elapsed_s"] * runs
    core_seconds = finished * service.get("/health")["cores"]
    print(
        f"| Study: {runs} runs of volatility, {particles:,} particles, {rows:,} rows | "
        f"accepted in {1e3 * accepted:.0f} ms, done in {finished:.1f} s; "
        f"{filtering / core_seconds:.0%} of the cores' time filtering, "
        f"{1e3 * (core_seconds - filtering) / runs:.1f} ms a run on the rest |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--runs", type=int, default=500)
    options = parser.parse_args()
    print("| Work | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        for ranks in (1, 2):
            turnaround(service, ranks, options.repeats)
        for particles, rows in ((1000, 100), (1000, 1000), (10_000, 1000)):
            study(service, options.runs, particles, rows)


if __name__ == "__main__":
    main()

"""Many clients at once: is any job lost or doubled, and do reads stay quick while every core filters?"""

import argparse
import statistics
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

from tamis_worker.settings import Settings
from tamis_worker.store import NewRun, Store
from tests.support.service import FINISHED, Client, Service

JOB = {"preset": "volatility", "filter": {"particles": 20_000}, "ranks": 1}
LISTINGS = ("/runs", "/runs?sort=-elapsed_s", "/runs?search=job+7", "/runs?offset=900")


def milliseconds(client: Client, path: str) -> tuple[float, dict]:
    began = time.perf_counter()
    reply = client.get(path)
    return 1e3 * (time.perf_counter() - began), reply


def percentiles(values: list[float]) -> str:
    cuts = statistics.quantiles(values, n=100)
    return f"median {cuts[49]:.0f} ms, 95th percentile {cuts[94]:.0f} ms"


def flood(service: Service, jobs: int, clients: int) -> bool:
    """Each client posts its share of the jobs, then follows them ten times a second until they have finished."""
    reads: list[float] = []
    together = threading.Barrier(clients)

    def act(number: int) -> list[dict]:
        client = Client(service.port)
        together.wait()
        ids = [client.submit(JOB | {"name": f"job {k}", "seed": k}) for k in range(number, jobs, clients)]
        finished = []
        while ids:
            took, run = milliseconds(client, f"/runs/{ids[0]}")
            reads.append(took)
            if run["status"] in FINISHED:
                finished.append(run)
                ids.pop(0)
            time.sleep(0.1)
        return finished

    began = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        runs = [run for share in pool.map(act, range(clients)) for run in share]
    seconds = time.perf_counter() - began
    starts = Counter(record["run_id"] for record in service.command.records(message="Run started"))
    lost = jobs - len({run["spec"]["seed"] for run in runs if run["status"] == "succeeded"})
    doubled = sum(starts[run["id"]] > 1 for run in runs)
    print(f"| {jobs:,} jobs from {clients} clients | {seconds:.0f} s; {lost} lost, {doubled} doubled |")
    print(f"| Status reads meanwhile ({len(reads):,}) | {percentiles(reads)} |")
    return lost == doubled == 0


def listing(service: Service) -> None:
    total = service.get("/runs")["total"]
    took = [milliseconds(service, path)[0] for _ in range(25) for path in LISTINGS]
    print(f"| Listing, sorting and searching {total:,} runs | {percentiles(took)} |")


def fill(service: Service, stored: int) -> None:
    """Add rows with the figures of a real run, through the store and while no worker is up to run them."""
    with closing(Store(Settings(data_dir=service.data_dir), durable=False)) as store:
        page = store.runs.page(limit=1)
        (real,) = page.items
        outcome = {"status": real.status, "error": None, "warnings": [], "summary": real.summary}
        outcome |= store.runs.details(real.id)
        model = NewRun(store.runs.spec(real.id), ranks=1, facts=real.facts)
        store.workers.beat("filler", 1)
        for k in range(page.total, stored):
            store.runs.create(replace(model, name=f"job {k}"))
            if attempt := store.attempts.claim("filler", 0):
                store.attempts.finish(attempt, outcome)
        store.workers.leave("filler")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--stored", type=int, default=10_000)
    options = parser.parse_args()
    print("| Work | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        service.wait(service.submit(JOB), ["succeeded"])
        each_ran_once = flood(service, options.jobs, options.clients)
        listing(service)
        service.command.stop()
        fill(service, options.stored)
        listing(service.start())
    raise SystemExit(not each_ran_once)


if __name__ == "__main__":
    main()

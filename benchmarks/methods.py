"""Speed away from the headline: other presets beside NumPy, ALPS beside global, and the cost of quantiles."""

import sys
from functools import partial
from statistics import median
from typing import Any

from benchmarks.common import LORENZ96, VOLATILITY, header, in_turn, row, run, run_peer, seconds, summary
from tamis import Result

BLOCK_TABLE = [
    (2, 1),
    (2, 2),
    (5, 1),
    (5, 2),
    (5, 5),
    (10, 1),
    (10, 2),
    (10, 5),
    (10, 10),
    (25, 1),
    (25, 2),
    (25, 5),
    (25, 10),
]


def answer(result: Result) -> float:
    """What the NumPy version of each preset returns."""
    assert result.estimates
    last = result.estimates.mean[-1]
    return {"parallel_block": last.mean(), "deterministic": last[0]}.get(
        summary(result)["method"], result.log_likelihood
    )


def beside_numpy(name: str, tolerance: float, **options: Any) -> list[float]:
    reference = run({"preset": name}, **options)

    def peer() -> float:
        found = run_peer(sys.executable, "numpy_filters.py", name, reference)
        if abs(found["answer"] - answer(reference)) > tolerance:
            sys.exit(f"NumPy finds {found['answer']} on {name}, and Tamis {answer(reference)}")
        return found["seconds"]

    job = partial(seconds, {"preset": name}, **options)
    return in_turn(peer, job, partial(job, 2), rounds=3)


def quantile_cost(spec: dict[str, Any], ranks: int, options: dict[str, Any]) -> str:
    """From the ratio within each pair of runs, which the machine's drift spoils least."""
    with_them = spec | {"output": {"marginals": None}}
    ratios = [seconds(with_them, ranks, **options) / seconds(spec, ranks, **options) for _ in range(11)]
    return f"{median(ratios) - 1:.0%}"


def main() -> None:
    header("Work", "NumPy, s", "1 rank, s", "2 ranks, s", "Faster, 1 rank", "Faster, 2 ranks")
    cells = [beside_numpy("correlated_walk", 0.3, block_size=size, filters=count) for size, count in BLOCK_TABLE]
    for label, (theirs, one, two) in [
        ("`epidemic`, 20,000 particles", beside_numpy("epidemic", 1)),
        ("`bearings`, 25^4 points", beside_numpy("bearings", 0.01)),
        ("The block table, all 13 cells", [sum(each) for each in zip(*cells, strict=True)]),
    ]:
        row(label, theirs, one, two, theirs / one, theirs / two)

    header("Lorenz-96, 65,536 particles on 4x4 islands", "global, s", "hierarchical, s", "alps, s")
    longer = {"preset": "lorenz96", "data": {"simulate": LORENZ96["data"]["simulate"] | {"steps": 100}}}
    island_options = {"particles": 65_536, "islands": [4, 4], "resample_below": 1}
    for ranks in (1, 2):
        specs = [longer | {"filter": {"method": name, **island_options}} for name in ("global", "hierarchical", "alps")]
        row(f"{ranks} rank{'s' * (ranks > 1)}", *in_turn(*(partial(seconds, spec, ranks) for spec in specs)))

    header("Time that the default quantiles add", "1 rank", "2 ranks")
    for label, spec, options in [
        ("`volatility`, 100,000 particles", VOLATILITY, {}),
        ("`volatility`, 1,000 particles", VOLATILITY, {"particles": 1000}),
        ("`lorenz96`, 65,536 particles", LORENZ96, {"particles": 65_536, "islands": None}),
        *(
            (f"`{name}`", {"preset": name}, {})
            for name in ("nile", "epidemic", "correlated_walk", "bearings", "sinusoids", "lorenz63")
        ),
    ]:
        row(label, *(quantile_cost(spec, ranks, options) for ranks in (1, 2)))


if __name__ == "__main__":
    main()

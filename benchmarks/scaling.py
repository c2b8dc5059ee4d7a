"""Time and peak memory on one rank as the particles, the rows and the states each grow tenfold."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from benchmarks.common import header, row, seconds
from benchmarks.compiling import ring


def measured(spec: dict[str, Any]) -> tuple[float, float]:
    return min(seconds(spec) for _ in range(3)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main() -> None:
    header(
        "Model",
        "States",
        "Particles",
        "Rows",
        "Seconds",
        "ns per state update",
        "Peak MB",
        "One ensemble with its weights, MB",
    )
    scalar = [(1, 100_000, 100), (1, 1_000_000, 100), (1, 10_000_000, 100), (1, 100_000, 1000), (1, 100_000, 10_000)]
    wide = [(40, 16_384, 10), (400, 16_384, 10), (4000, 16_384, 10), (40, 163_840, 10), (40, 1_638_400, 10)]
    for states, particles, rows in scalar + wide:
        spec: dict[str, Any] = (
            {"preset": "volatility"} if states == 1 else {"model": ring(states) | {"start": 0}, "seed": 1}
        )
        spec |= {
            "data": {"simulate": {"steps": rows, "interval": 0.05}},
            "filter": {"particles": particles},
            "output": {},
        }
        # A process of its own for each, since a process's peak never falls.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            time, peak = pool.submit(measured, spec).result()
        each, ensemble = 1e9 * time / (states * particles * rows), 8 * particles * (states + 1) / 1e6
        row("volatility" if states == 1 else "Lorenz-96", states, particles, rows, time, each, peak, ensemble)


if __name__ == "__main__":
    main()

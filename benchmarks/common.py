"""What the benchmarks share: the jobs, timing, peers in their own environments, and tables."""

import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import tamis

ROUNDS = 5
VOLATILITY = {"preset": "volatility", "data": {"simulate": {"steps": 1000}}}
LORENZ96 = {
    "preset": "lorenz96",
    "data": {
        "simulate": {
            "steps": 20,
            "interval": 0.05,
            "parameters": {"initial_sd": 0, "system_sd": 0, "observation_sd": 1.5},
        }
    },
}
NO_QUANTILES = {"output": {"quantiles": [], "marginals": None}}


def run(spec: dict[str, Any], ranks: int = 1, **options: Any) -> tamis.Result:
    """With quantiles off unless the spec has an `output`. `options` are keys of the filter."""
    return tamis.run(
        NO_QUANTILES | spec, ranks=ranks, overrides={f"filter.{key}": each for key, each in options.items()}
    )


def summary(result: tamis.Result) -> dict[str, Any]:
    assert result.summary
    return result.summary


def seconds(spec: dict[str, Any], ranks: int = 1, **options: Any) -> float:
    return summary(run(spec, ranks, **options))["elapsed_s"]


def in_turn(*timers: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """The median of each. Taking turns spreads the machine's moods evenly over them."""
    return [median(each) for each in zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True)]


def observed(result: tamis.Result) -> np.ndarray:
    assert result.observations
    return np.column_stack(list(result.observations.values()))


def run_peer(python: str, script: str, name: str, result: tamis.Result) -> dict[str, float]:
    """Has a peer do the job behind `result`, with all the machine's threads. Gives its seconds and its answer."""
    assert result.spec and result.estimates
    job = {
        "values": observed(result).tolist(),
        "parameters": result.spec["model"]["parameters"],
        "filter": result.spec["filter"],
    }
    environment = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS_")}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(job, file)
        file.flush()
        command = [python, str(Path(__file__).parent / "peers" / script), name, file.name]
        return json.loads(subprocess.check_output(command, env=environment))


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    def shown(cell: object) -> str:
        if isinstance(cell, float):
            return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
        return f"{cell:,}" if isinstance(cell, int) else str(cell)

    print(f"| {' | '.join(map(shown, cells))} |", flush=True)

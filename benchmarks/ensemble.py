"""`enkf` and `letkf` on Lorenz-96, beside DAPPER 1.8 on the same data.

Usage: python -m benchmarks.ensemble [--dapper PYTHON] [--repeats N]

PYTHON is an interpreter with `dapper==1.8.1` installed, which needs Python 3.12. Both sides use one core, and are
timed over their whole filtering loop, statistics included, as the best of the repeats. The score is the time average
of each row's RMS error, after the first two fifths of the rows.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import tamis

STEP = 0.05
ENKF = {"method": "enkf", "members": 40, "inflation": 1.02}
LETKF = {"method": "letkf", "members": 10, "inflation": 1.04, "radius": 4}
CASES = [(40, 1001, ENKF), (40, 1001, LETKF), (1000, 200, LETKF)]


def lorenz96_step(x: np.ndarray) -> np.ndarray:
    def slope(x: np.ndarray) -> np.ndarray:
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    a = slope(x)
    b = slope(x + STEP / 2 * a)
    c = slope(x + STEP / 2 * b)
    return x + STEP / 6 * (a + 2 * b + 2 * c + slope(x + STEP * c))


def make_twin(size: int, rows: int) -> dict[str, np.ndarray]:
    generator = np.random.default_rng(0)
    start = 8 + generator.standard_normal(size)
    for _ in range(200):
        start = lorenz96_step(start)
    state = start + np.sqrt(0.001) * generator.standard_normal(size)
    truth = np.array([state := lorenz96_step(state) for _ in range(rows)])
    return {"start": start, "truth": truth, "values": truth + generator.standard_normal(truth.shape)}


def score(errors: np.ndarray) -> float:
    return float(errors[2 * len(errors) // 5 :].mean())


def run_tamis(twin: dict[str, np.ndarray], options: dict[str, Any]) -> tuple[float, float]:
    rows, size = twin["values"].shape
    model = {
        "states": [f"x[{size}]"],
        "observed": [f"y[{size}]"],
        "parameters": {"x0": twin["start"].tolist()},
        "start": 0,
        "solver_step": STEP,
        "initial": "x[i] ~ normal(x0[i], sqrt(0.001))",
        "dynamics": "dx[i]/dt = (x[i+1] - x[i-2]) * x[i-1] - x[i] + 8",
        "observation": "y[i] ~ normal(x[i], 1)",
    }
    columns = {"time": STEP * np.arange(1, rows + 1)} | {f"y[{j}]": twin["values"][:, j] for j in range(size)}
    result = tamis.run({"model": model, "data": {"time": "time"}, "filter": options, "seed": 1, "ranks": 1}, columns)
    assert result.summary and result.estimates
    return result.summary["elapsed_s"], score(np.sqrt(((result.estimates.mean - twin["truth"]) ** 2).mean(axis=1)))


def run_dapper(python: str, twin: dict[str, Any], options: dict[str, Any]) -> tuple[float, float]:
    script = Path(__file__).parent / "peers" / "dapper_lorenz96.py"
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "twin.npz"), **twin)
        settings = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
        command = [python, str(script), str(path), json.dumps(options)]
        printed = subprocess.check_output(command, stdin=subprocess.DEVNULL, env=settings, text=True)
    found = json.loads(printed.splitlines()[-1])
    return found["seconds"], score(np.array(found["errors"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dapper", metavar="PYTHON")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| Method | Variables | Rows | Members | Seconds | Score | DAPPER seconds | DAPPER score | Times faster |")
    print("|---|---|---|---|---|---|---|---|---|")
    for size, rows, options in CASES:
        twin, repeats = make_twin(size, rows), range(arguments.repeats)
        seconds, ours = min(run_tamis(twin, options) for _ in repeats)
        beside = "not run | | "
        if arguments.dapper:
            their_seconds, theirs = min(run_dapper(arguments.dapper, twin, options) for _ in repeats)
            beside = f"{their_seconds:.2f} | {theirs:.3f} | {their_seconds / seconds:.1f} "
        case = f"`{options['method']}` | {size:,} | {rows:,} | {options['members']}"
        print(f"| {case} | {seconds:.3f} | {ours:.3f} | {beside}|", flush=True)


if __name__ == "__main__":
    main()

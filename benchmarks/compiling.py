"""Seconds to compile, in a new process whose cache is empty, and in one whose cache holds the model."""

import json
import os
import subprocess
import sys
import tempfile
from time import perf_counter
from typing import Any

from benchmarks.common import header, row
from tamis.presets import preset_names


def separate_equations(count: int) -> dict[str, Any]:
    names = [f"x{k}" for k in range(count)]
    slopes = [f"d{x}/dt = sin({names[k - 1]}) - {x} * exp(-{names[k - 7]}^2 / {k + 1})" for k, x in enumerate(names)]
    return {
        "states": names,
        "observed": [f"y{k}" for k in range(count)],
        "solver_step": 0.5,
        "initial": [f"{x} ~ normal(0, 1)" for x in names],
        "dynamics": slopes,
        "transition": [f"{x} ~ normal({x}, 0.1)" for x in names],
        "observation": [f"y{k} ~ normal({x}, 10)" for k, x in enumerate(names)],
    }


def ring(size: int) -> dict[str, Any]:
    return {
        "states": [f"x[{size}]"],
        "observed": [f"y[{size // 2}]"],
        "solver_step": 0.01,
        "initial": "x[i] ~ normal(2, 3)",
        "dynamics": "dx[i]/dt = (x[i+1] - x[i-2]) * x[i-1] - x[i] + 8",
        "transition": "x[i] ~ normal(x[i], 0.5)",
        "observation": "y[j] ~ normal(x[2*j + 1], 3)",
    }


def timed_command(spec: dict[str, Any], folder: str) -> tuple[float, float]:
    """The whole of `tamis run` but its filtering, and the part of that which compiles the filter."""
    with open(path := os.path.join(folder, "spec.json"), "w") as file:
        json.dump(spec | {"ranks": 1}, file)
    command = [os.path.join(os.path.dirname(sys.executable), "tamis"), "run", path, "--json"]
    began = perf_counter()
    printed = subprocess.check_output(command, env=os.environ | {"TAMIS_CACHE_DIR": os.path.join(folder, "cache")})
    seconds, found = perf_counter() - began, json.loads(printed)["summary"]
    return seconds - found["elapsed_s"], found["compile_s"]


def main() -> None:
    small = {"data": {"simulate": {"steps": 3, "interval": 0.05}}, "filter": {"particles": 64}}
    specs = {f"`{name}`": {"preset": name} for name in preset_names()}
    specs |= {
        "200 separate equations": small | {"model": separate_equations(200)},
        "800 separate equations": small | {"model": separate_equations(800)},
        "10,000 states": small | {"model": ring(10_000)},
    }
    header("Model", "Compiling, empty cache, s", "All but filtering, empty cache, s", "The same, cached, s")
    for label, spec in specs.items():
        with tempfile.TemporaryDirectory() as folder:
            (cold, compiling), (warm, _) = timed_command(spec, folder), timed_command(spec, folder)
        row(label, compiling, cold, warm)


if __name__ == "__main__":
    main()

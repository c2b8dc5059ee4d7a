"""The Kalman family through the whole loop, on one rank and on three real ones."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tamis

RING = {
    "states": ["x[300]"],
    "observed": ["y[150]"],
    "solver_step": 0.05,
    "initial": "x[i] ~ normal(2, 3)",
    "dynamics": "dx[i]/dt = (x[i+1] - x[i-2]) * x[i-1] - x[i] + 8",
    "transition": "x[i] ~ normal(x[i], 0.1)",
    "observation": "y[j] ~ normal(x[2 * j], 1)",
}
TONE = {
    "states": ["f", "a[2]"],
    "observed": ["y[8]"],
    "initial": "f ~ uniform(0.15, 0.25)\na[k] ~ normal(0, 1)",
    "transition": "a[k] ~ normal(a[k], 0.5)",
    "observation": "y[n] ~ normal(a[0] * cos(2*pi*f*n) + a[1] * sin(2*pi*f*n), 1)",
}
WALK = {
    "states": ["x"],
    "observed": ["y"],
    "initial": "x = 0",
    "dynamics": "dx/dt = noise()",
    "observation": "y ~ normal(x, 1)",
}
AHEAD = {"predictions": True, "forecast": {"steps": 2}, "marginals": {"count": 1, "bins": 8}}
CASES = {
    "enkf": (RING, {"members": 43, "inflation": 1.05}, AHEAD),
    "letkf": (RING, {"members": 20, "radius": 2}, AHEAD),
    "rao_blackwell": (TONE, {"particles": 20_000, "jitter": 0.5}, AHEAD | {"smooth": True, "smooth_lag": 2}),
    "kalman": (WALK, {}, AHEAD | {"smooth": True}),
}
SPECS = {
    name: {"model": model, "data": {"simulate": {"steps": 5, "interval": 0.05, "seed": 2}}, "seed": 1}
    | {"filter": {"method": name, **options}, "output": output}
    for name, (model, options, output) in CASES.items()
}
ON_EVERY_RANK = """
import json, sys, tamis
from mpi4py import MPI
results = {name: tamis.run(spec).to_dict() for name, spec in json.loads(sys.argv[1]).items()}
if MPI.COMM_WORLD.rank == 0:
    with open(sys.argv[2], "w") as file:
        json.dump(results, file)
"""


@pytest.fixture(scope="module")
def on_one():
    return {name: json.loads(json.dumps(tamis.run(spec | {"ranks": 1}).to_dict())) for name, spec in SPECS.items()}


@pytest.fixture(scope="module")
def on_three(on_one, tmp_path_factory):
    path, launcher = tmp_path_factory.mktemp("ranks") / "results.json", Path(sys.executable).parent / "mpiexec"
    subprocess.run(
        [launcher, "-n", "3", sys.executable, "-c", ON_EVERY_RANK, json.dumps(SPECS), path], check=True, timeout=600
    )
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", CASES)
def test_three_ranks_give_the_same_bits(name, on_one, on_three):
    one, three = on_one[name], on_three[name]
    assert (one["status"], one["summary"]["ranks"], three["summary"]["ranks"]) == ("succeeded", 1, 3)
    for part in ("estimates", "predictions", "forecast", "marginals", "smoothed", "warnings"):
        assert one[part] == three[part], part


def test_rao_blackwell_smooths_only_its_sampled_states(on_one):
    result = on_one["rao_blackwell"]
    smoothed = result["smoothed"]["mean"]
    assert smoothed["a[0]"] == [None] * 5
    assert "linear_not_smoothed" in [warning["code"] for warning in result["warnings"]]
    # The frequency never moves but for jitter, so looking two rows ahead is filtering two rows later.
    filtered = result["estimates"]
    np.testing.assert_allclose(smoothed["f"][:3], filtered["mean"]["f"][2:], atol=min(filtered["sd"]["f"]))

"""Run as a script under mpiexec, this file is also the program of the ranks."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

from tamis.errors import RunError
from tamis.filters.marginals import sample_marginals
from tamis.parallel.world import World
from tests.support.grid import SCALAR, build, rows_for, walk

PAIR = {"states": ["x", "v"], "observed": ["y"], "observation": "y ~ normal(x, 0.5)"}
SHARED_NOISE = PAIR | {
    "solver_step": 0.05,
    "initial": "[x, v] ~ mvnormal([0, 0], [[1, 0.5], [0.5, 1]])",
    "dynamics": "w = noise()\ndx/dt = v + 0.4 * w\ndv/dt = -x - 0.5 * v - 0.8 * w + 0.5 * noise()",
}
WALK = SCALAR | {"initial": "x ~ normal(0, 1)"}
CASES = {
    "shared noise": (SHARED_NOISE, {"x": [-5, 5, 32], "v": [-6, 6, 120]}, "semi_lagrangian"),
    "upwind": (SHARED_NOISE, {"x": [-5, 5, 32], "v": [-6, 6, 20]}, "upwind"),
    "halo past the neighbour": (WALK | {"transition": "x ~ student_t(3, -x, 2)"}, {"x": [-6, 6, 50]}, "upwind"),
    "seam": (WALK | {"angles": ["x"], "transition": "x ~ normal(x + 2, 0.5)"}, {"x": [-np.pi, np.pi, 40]}, "upwind"),
    "rank without planes": (
        WALK | {"initial": "x = 1", "transition": "x ~ bernoulli(0.2 + x / 2)"},
        {"x": [0, 1, 2]},
        "upwind",
    ),
    "dropped cells": (WALK | {"transition": "x ~ normal(x, x + 1)"}, {"x": [-6, 6, 50]}, "upwind"),
}
VALUES, TIMES = [0.3, np.nan, 1.0, -0.4], [0, 0.05, 0.1, 0.15]


def outcome(world, case, positions, pieces=None):
    grid = build(*CASES[case], world=world, predictions=True)
    rows = rows_for(grid, VALUES, TIMES)
    if pieces:
        grid.restore(pieces)
    found = vars(walk(grid, rows, positions)) | {"grid": None}
    found["pieces"] = {name: piece for each in world.collect(grid.state()) for name, piece in each.items()}
    found["marginals"] = grid.marginals(list(range(len(grid.model.state_names))), 64)
    found["predicted"] = tuple(grid.predict_observations(rows[3]))
    return found


def others(world):
    rng = np.random.default_rng(1)
    values, weights, mine = rng.standard_t(3, (2, 500)), rng.dirichlet(np.ones(500)), world.share(500)
    found = [sample_marginals(world, "ab", [0, 1], 16, [(values[:, mine], weights[mine])])]
    grid = build(WALK | {"transition": "x = sqrt(x - 50)"}, {"x": [-6, 6, 50]}, world=world, predictions=True)
    try:
        walk(grid, rows_for(grid, VALUES))
    except RunError as error:
        found.append(error.message)
    return found


def test_three_ranks_give_the_same_bits_and_resume_either_way(tmp_path):
    alone = World()
    halves = {case: outcome(alone, case, [0, 1]) for case in CASES}
    whole = {case: outcome(alone, case, [0, 1, 2, 3]) for case in CASES}
    (tmp_path / "halves").write_bytes(pickle.dumps(halves))
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "3", sys.executable, "-m", "mpi4py"]
    root = Path(__file__).parents[3]
    subprocess.run(
        [*command, "-m", "tests.engine.filters.test_grid_ranks", tmp_path], cwd=root, check=True, timeout=600
    )

    for rank in range(3):
        began, resumed, rest = pickle.loads((tmp_path / f"rank{rank}").read_bytes())
        assert len(rest) == 2
        np.testing.assert_equal(rest, others(alone))
        for case in CASES:
            np.testing.assert_equal(began[case] | {"pieces": 0}, halves[case] | {"pieces": 0}, case)
            for ending in (resumed[case], outcome(alone, case, [2, 3], began[case]["pieces"])):
                for part in ("mean", "sd", "quantiles", "shares"):
                    np.testing.assert_array_equal(ending[part], whole[case][part][2:], case)
                np.testing.assert_equal(ending["marginals"], whole[case]["marginals"], case)


if __name__ == "__main__":
    from mpi4py import MPI

    world, folder = World(MPI.COMM_WORLD), Path(sys.argv[1])
    halves = pickle.loads((folder / "halves").read_bytes())
    began = {case: outcome(world, case, [0, 1]) for case in CASES}
    resumed = {case: outcome(world, case, [2, 3], halves[case]["pieces"]) for case in CASES}
    (folder / f"rank{world.rank}").write_bytes(pickle.dumps((began, resumed, others(world))))

"""One Lorenz-63 step on the 128x128x64 grid, on one rank, beside one cubic `scipy.ndimage.map_coordinates` call."""

import argparse
from statistics import median
from time import perf_counter

import numpy as np
from scipy import ndimage

from tamis.filters.base import Setup
from tamis.filters.grid import Grid
from tamis.filters.rows import Rows, make_schedule
from tamis.language.checker import check_model
from tamis.parallel.world import World
from tamis.spec.filter import GridOptions
from tamis.spec.model import ModelSpec

INTERVAL = 0.01
AXES = {"x": (-60, 60, 128), "y": (-60, 60, 128), "z": (0, 60, 64)}
DRIFTS = {"x": "10 * (y - x)", "y": "28 * x - y - x * z", "z": "x * y - 8/3 * z"}
TRACKING = "x ~ normal(0, 2)\ny ~ normal(20, 2)\nz ~ normal(27, 2)"
EVERYWHERE = "x ~ uniform(-60, 60)\ny ~ uniform(-60, 60)\nz ~ uniform(0, 60)"


def drift(x: np.ndarray) -> np.ndarray:
    return np.array([10 * (x[1] - x[0]), 28 * x[0] - x[1] - x[0] * x[2], x[0] * x[1] - 8 / 3 * x[2]])


def simulate(count: int) -> Rows:
    rng, state, values = np.random.default_rng(0), np.array([0, 20, 27.0]), []
    for _ in range(count):
        for _ in range(10):
            state = state + INTERVAL / 10 * drift(state) + np.sqrt(INTERVAL / 2) * rng.standard_normal(3)
        values.append(state + np.sqrt(10) * rng.standard_normal(3))
    times = INTERVAL * np.arange(count)
    return Rows(make_schedule(0, times, None, INTERVAL), np.zeros((count, 0)), np.array(values))


def make_grid(initial: str, scheme: str) -> Grid:
    spec = ModelSpec(
        states=list(DRIFTS),
        observed=[f"o{name}" for name in DRIFTS],
        initial=initial,
        dynamics="\n".join(f"d{name}/dt = {each} + sqrt(5) * noise()" for name, each in DRIFTS.items()),
        observation="\n".join(f"o{name} ~ normal({name}, sqrt(10))" for name in DRIFTS),
    )
    return Grid(Setup(check_model(spec), GridOptions(method="grid", axes=AXES, scheme=scheme), 1, World()))


def time_step(grid: Grid, rows: Rows, position: int) -> tuple[float, int]:
    """Seconds to predict, update and summarise one row, and how many cells held probability before it."""
    cells, began = len(grid.density.masses), perf_counter()
    grid.predict(rows[position])
    grid.update(rows[position])
    grid.estimate()
    return perf_counter() - began, cells


def time_scipy() -> float:
    points = np.array(np.meshgrid(*(np.linspace(*axis) for axis in AXES.values()), indexing="ij"))
    lows, highs, counts = np.array(list(AXES.values())).T.reshape(3, 3, 1, 1, 1)
    departures = (points - INTERVAL * drift(points) - lows) / (highs - lows) * (counts - 1)
    density = np.exp(-(points**2).sum(axis=0) / 800)
    began = perf_counter()
    ndimage.map_coordinates(density, departures, order=3)
    return perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    rows = simulate(options.rows)
    yardstick = median(time_scipy() for _ in range(options.repeats))
    print("| Step (median) | Cells with probability | ms | Speed against SciPy |\n|---|---|---|---|")
    print(f"| `map_coordinates`, order 3 | all | {1e3 * yardstick:.1f} | 1 |")
    for scheme in ("semi_lagrangian", "upwind"):
        grid = make_grid(TRACKING, scheme)
        tracking = [time_step(grid, rows, position) for position in range(len(rows))][1:]
        grid, filled = make_grid(EVERYWHERE, scheme), []
        for _ in range(options.repeats):
            grid.predict(rows[0])
            filled.append(time_step(grid, rows, 1))
        for label, steps in (("tracking", tracking), ("density filling the grid", filled)):
            seconds, cells = np.median(steps, axis=0)
            print(f"| {scheme}, {label} | {cells:,.0f} | {1e3 * seconds:.1f} | {yardstick / seconds:.1f} |")


if __name__ == "__main__":
    main()

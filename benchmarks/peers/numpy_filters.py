"""The presets' filters as one would write them in vectorised NumPy, collecting weighted means."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import lorenz96_rk4, serve
from scipy.special import gammaln

RANDOM = np.random.default_rng(1)


def ancestors(weights: np.ndarray) -> np.ndarray:
    points = (RANDOM.random() + np.arange(len(weights))) / len(weights)
    return np.cumsum(weights)[:-1].searchsorted(points)


def bootstrap(job: Any, x: np.ndarray, move: Callable[..., np.ndarray], weigh: Callable[..., np.ndarray]) -> float:
    log_weights, total, means = np.zeros(len(x)), -np.log(len(x)), []
    for values in job.values:
        x = move(x)
        log_weights += weigh(x, values)
        weights = np.exp(log_weights - (peak := log_weights.max()))
        total += (shift := peak + np.log(weights.sum()))
        weights /= weights.sum()
        log_weights -= shift
        means.append(weights @ x)
        if weights @ weights * len(x) * job.resample_below >= 1:
            x, log_weights = x[ancestors(weights)], np.full(len(x), -np.log(len(x)))
    return total


def lorenz96(job: Any) -> float:
    def move(x: np.ndarray) -> np.ndarray:
        for _ in range(10):
            x = lorenz96_rk4(np, x, job.F)
        return RANDOM.normal(x, job.system_sd)

    def weigh(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        variance = job.observation_sd**2
        return -0.5 * (np.square(x[:, 1::2] - y).sum(1) / variance + len(y) * np.log(2 * np.pi * variance))

    return bootstrap(job, RANDOM.normal(job.x0, job.initial_sd, (job.particles, 40)), move, weigh)


def epidemic(job: Any, dt: float = 0.5) -> float:
    def move(x: np.ndarray) -> np.ndarray:
        ill, well, cases, contact = x[:, 0].astype(int), x[:, 1].astype(int), 0, x[:, 3]
        for _ in range(2):
            new = RANDOM.binomial(well, -np.expm1(-contact * ill * (dt / job.N)))
            ill, well, cases = ill + new - RANDOM.binomial(ill, -np.expm1(-job.recovery * dt)), well - new, cases + new
            contact = contact * RANDOM.lognormal(0, job.contact_sd * dt**0.5, len(x))
        return np.column_stack([ill, well, cases, contact])

    def weigh(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        mean, size, k = job.reporting * x[:, 2] + 0.1, job.dispersion, y[0]
        constant = gammaln(k + size) - gammaln(size) - gammaln(k + 1) + size * np.log(size)
        return constant + k * np.log(mean) - (k + size) * np.log(mean + size)

    ill, contact = RANDOM.poisson(30, job.particles), RANDOM.lognormal(np.log(0.4), 0.15, job.particles)
    return bootstrap(job, np.column_stack([ill, job.N - ill, 0 * ill, contact]), move, weigh)


def correlated_walk(job: Any) -> float:
    """The parallel block filter. Returns the average of its last estimates."""
    index, count, filters = np.arange(100), job.particles // job.filters, job.filters
    variances, directions = np.linalg.eigh(np.exp(-((index - index[:, None]) ** 2) / 1000))
    factor = (directions * np.sqrt(np.abs(variances)))[:, variances > 1e-12]
    partitions = [np.roll(index, -(m * job.block_size // filters)).reshape(-1, job.block_size) for m in range(filters)]
    x, mean = factor @ RANDOM.standard_normal((filters, factor.shape[1], count)), np.zeros(100)
    for values in job.values:
        x += factor @ RANDOM.standard_normal((filters, factor.shape[1], count))
        mean = np.zeros(100)
        for cloud, blocks in zip(x, partitions, strict=True):
            scores = -0.5 * np.square(cloud - values[:, None])[blocks].sum(1)
            weights = np.exp(scores - scores.max(1, keepdims=True))
            for block, own in zip(blocks, weights / weights.sum(1, keepdims=True), strict=True):
                part = cloud[block]
                mean[block] += part @ own / filters
                cloud[block] = part[:, ancestors(own)]
    return mean.mean()


def bearings(job: Any) -> float:
    """The lattice. Returns its last estimate of the position to the east."""
    axes = [np.linspace(*ends, job.points) for ends in ((-3000, 3000), (27_000, 33_000), (1.6, 5.6), (-2, 2))]
    x = np.reshape(np.meshgrid(*axes), (4, -1))
    log_weights, own, mean = np.zeros(x.shape[1]), np.zeros(2), np.zeros(4)
    for number, (bearing,) in enumerate(job.values):
        heading = np.radians(job.second_heading if 100 <= number < 200 else job.first_heading)
        own += 12 * job.speed * np.array([np.sin(heading), np.cos(heading)])
        x[:2] += 12 * x[2:]
        log_weights -= 0.5 * np.square(
            (bearing - np.arctan2(x[0] - own[0], x[1] - own[1])) / np.radians(job.bearing_sd)
        )
        weights = np.exp(log_weights - log_weights.max())
        mean = x @ weights / weights.sum()
    return mean[0]


serve({each.__name__: partial(partial, each) for each in (lorenz96, epidemic, correlated_walk, bearings)})

"""Bootstrap filters as one jit-compiled JAX scan, in float64, collecting weighted means."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from harness import lorenz96_rk4, serve
from jax.scipy.stats import norm

jax.config.update("jax_enable_x64", True)


def compiled(job: Any, start: Any, move: Callable[..., Any], weigh: Callable[..., Any]) -> Callable[[], float]:
    count = job.particles

    def resampled(key: Any, x: Any, log_weights: Any) -> tuple[Any, Any]:
        # Marks and a running maximum are much quicker here than `searchsorted`.
        firsts = jnp.ceil(count * jnp.cumsum(jnp.exp(log_weights)) - jax.random.uniform(key)).astype(jnp.int32)
        marks = jnp.zeros(count, jnp.int32).at[firsts[:-1]].add(1, mode="drop")
        return x[jnp.cumsum(marks)], jnp.full(count, -jnp.log(count))

    def one_row(carried: tuple[Any, Any, Any], values: Any) -> tuple[Any, Any]:
        key, for_move, for_resampling = jax.random.split(carried[0], 3)
        x = move(carried[1], jax.random.normal(for_move, carried[1].shape))
        log_weights = carried[2] + weigh(x, values)
        score = jax.scipy.special.logsumexp(log_weights)
        weights = jnp.exp(log_weights - score)
        is_due = jnp.sum(weights**2) * count * job.resample_below >= 1
        kept = jax.lax.cond(is_due, resampled, lambda key, *same: same, for_resampling, x, log_weights - score)
        return (key, *kept), (score, weights @ x)

    @jax.jit
    def filtered(key: Any) -> Any:
        key, first = jax.random.split(key)
        return jax.lax.scan(one_row, (key, start(first), jnp.full(count, -jnp.log(count))), job.values)[1]

    ready = filtered.lower(jax.random.key(1)).compile()
    return lambda: jax.block_until_ready(ready(jax.random.key(1)))[0].sum()


def volatility(job: Any) -> Callable[[], float]:
    def start(key: Any) -> Any:
        return job.mu + job.sigma * (1 - job.rho**2) ** -0.5 * jax.random.normal(key, (job.particles,))

    def weigh(x: Any, y: Any) -> Any:
        return -0.5 * (jnp.log(2 * jnp.pi) + x + y[0] ** 2 * jnp.exp(-x))

    return compiled(job, start, lambda x, z: job.mu + job.rho * (x - job.mu) + job.sigma * z, weigh)


def lorenz96(job: Any) -> Callable[[], float]:
    def start(key: Any) -> Any:
        return jnp.array(job.x0) + job.initial_sd * jax.random.normal(key, (job.particles, 40))

    def move(x: Any, z: Any) -> Any:
        return jax.lax.fori_loop(0, 10, lambda _, at: lorenz96_rk4(jnp, at, job.F), x) + job.system_sd * z

    return compiled(job, start, move, lambda x, y: norm.logpdf(y, x[:, 1::2], job.observation_sd).sum(1))


serve({"volatility": volatility, "lorenz96": lorenz96})

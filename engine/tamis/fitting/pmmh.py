"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).

The filter's likelihood is noisy but unbiased, so the chain still has the exact posterior. The first half of each
chain tunes a random-walk proposal and is thrown away.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tamis.errors import Notice
from tamis.filters.base import Setup
from tamis.filters.rows import Row, Rows
from tamis.fitting.diagnostics import effective_size, r_hat
from tamis.fitting.likelihood import Likelihood
from tamis.fitting.maximum import no_likelihood, on_bound, replicated
from tamis.fitting.problem import Box, Search, prior_model
from tamis.fitting.teamwork import Team
from tamis.kernels.program import Program, derive_seed
from tamis.spec.fit import FitSpec

_CHAIN, _FINAL = 4, 5  # labels of seeds
_CANDIDATES = 20
_ACCEPTANCE = 0.25
_RETUNE_EVERY = 50
_MOST_R_HAT, _LEAST_ESS = 1.05, 100

# The log-posterior and the log-likelihood at a point of the unit cube, for a seed.
Target = Callable[[np.ndarray, int], tuple[float, float]]


def sample_posterior(fit: FitSpec, setup: Setup, rows: Rows, team: Team) -> tuple[dict[str, Any], list[Notice]]:
    box, iterations = Box.of(fit), fit.iterations or 1
    likelihood, prior = Likelihood(setup, rows, fit.particles), Program(prior_model(fit, setup.model), 0, ["weigh"])
    starts, table = box.starts(setup.model, fit.chains, setup.seed), prior.new_table(1, 2)

    def target(units: np.ndarray, seed: int) -> tuple[float, float]:
        team.tick()
        table.fill(0)
        prior.weigh(table[:1], 1, Row(0, np.zeros(5), np.zeros(0), box.values(units)), table[1])
        if not (np.isfinite(table[1, 0]) and ((units >= 0) & (units <= 1)).all()):
            return -np.inf, -np.inf
        score = likelihood(box.named(units), seed)
        return score + table[1, 0] + box.log_stretch(units), score

    chains = team.each(fit.chains, lambda k: _chain(target, starts[k], iterations, derive_seed(setup.seed, _CHAIN, k)))
    warm_up = iterations // 2
    if stuck := [chain for chain in chains if chain.scores[warm_up] == -np.inf]:
        raise no_likelihood(likelihood, box.named(stuck[0].end))
    kept = np.array([chain.path[warm_up:] for chain in chains])
    posterior = {name: _described(box.values(kept)[:, :, k], kept[:, :, k]) for k, name in enumerate(box.names)}
    centre = np.median(kept, axis=(0, 1))
    score, error = replicated(Likelihood(setup, rows), box.named(centre), 6, _FINAL, team)
    report = {
        "method": "pmmh",
        "parameters": box.named(centre),
        "log_likelihood": score,
        "log_likelihood_se": error,
        "posterior": posterior,
        "acceptance_rate": float((np.diff(kept, axis=1) != 0).any(axis=2).mean()),
        "warm_up": warm_up,
        "starts": [{"parameters": box.named(each.end), "log_likelihood": float(each.scores[-1])} for each in chains],
        "trace": [chain.trace(box) for chain in chains],
    }
    is_piled_up = np.minimum(centre, 1 - centre) < 1.3 * kept.std(axis=(0, 1))  # as for half of a normal law
    warnings = [on_bound(box, centre, k) for k in np.flatnonzero(is_piled_up).tolist()]
    if poor := [name for name, p in posterior.items() if not (p["r_hat"] < _MOST_R_HAT and p["ess"] > _LEAST_ESS)]:
        message = (
            f"The chains have not settled for {', '.join(poor)} (R-hat above {_MOST_R_HAT}, or under {_LEAST_ESS} "
            "effective draws). Raise fit.iterations, and fit.particles too if few moves are accepted."
        )
        warnings.append(Notice("chains_disagree", message))
    return report, warnings


def _described(values: np.ndarray, units: np.ndarray) -> dict[str, float]:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975]).tolist()
    spread = {"mean": float(values.mean()), "sd": float(values.std()), "low": low, "median": median, "high": high}
    return spread | {"r_hat": r_hat(units), "ess": effective_size(units)}


def _chain(target: Target, start: np.ndarray, iterations: int, seed: int) -> Search:
    random, size, warm_up = np.random.default_rng(seed), len(start), iterations // 2

    def evaluate(units: np.ndarray) -> tuple[float, float]:
        return target(units, int(random.integers(2**62)))

    candidates = [start, *random.random((_CANDIDATES, size))]
    (density, score), here = max(((evaluate(each), each) for each in candidates), key=lambda pair: pair[0])
    path, scores = np.zeros((iterations, size)), np.zeros(iterations)
    shape, log_scale = 0.1 * np.eye(size), 0.0
    for number in range(iterations):
        proposal = here + np.exp(log_scale) * shape @ random.standard_normal(size)
        proposed = evaluate(proposal)
        chance = 0.0 if proposed[0] == -np.inf else np.exp(min(proposed[0] - density, 0))
        if random.random() < chance:
            here, (density, score) = proposal, proposed
        path[number], scores[number] = here, score
        if number >= warm_up:
            continue
        # With a noisy likelihood even tiny moves are often refused, so the scale may not shrink without end.
        log_scale = max(
            log_scale + (chance - _ACCEPTANCE) / (1 + number / 20) ** 0.6, -0.7 if number > warm_up / 2 else -9
        )
        if number % _RETUNE_EVERY == _RETUNE_EVERY - 1 and number < 0.9 * warm_up:
            recent = np.atleast_2d(np.cov(path[number // 2 : number + 1].T))
            blend = 2.38**2 / size * recent + 0.1 * np.exp(2 * log_scale) * shape @ shape.T + 1e-16 * np.eye(size)
            shape, log_scale = np.linalg.cholesky(blend), 0.0
            # A lucky estimate in a poor place would hold the chain there.
            density, score = evaluate(here)
    return Search(here, path, scores)

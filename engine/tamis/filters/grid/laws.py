"""Each distribution as a quadrature: slices between quantiles when it is continuous, its values when it is discrete."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from tamis.angles import wrapped
from tamis.language.vocabulary import DISTRIBUTIONS, JOINT_RULES, PROBABILITY_SLACK

# Even steps in the normal score put as many slices in the tails as in the middle.
SCORES = np.linspace(-8, 8, 1025)
LEVELS = special.ndtr(SCORES)
_LOWER_HALF = np.diff(LEVELS[: len(SCORES) // 2 + 1])
SLICES = np.concatenate([_LOWER_HALF, _LOWER_HALF[::-1]])
MOST_VALUES = 100_000


def _shared(argument: np.ndarray) -> np.ndarray:
    """One row, where all rows agree: the slow inverse functions then run once."""
    return argument[:1] if (argument == argument[0]).all() else argument


def _gamma(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return np.where(shape > 0, special.gammaincinv(_shared(shape), LEVELS), 0) / rate


QUANTILES: dict[str, Callable[..., np.ndarray]] = {
    "normal": lambda mean, sd: mean + sd * SCORES,
    "wrapped_normal": lambda mean, sd: wrapped(mean + sd * SCORES),
    "lognormal": lambda mean, sd: np.exp(mean + sd * SCORES),
    "uniform": lambda low, high: low + (high - low) * LEVELS,
    "student_t": lambda df, loc, scale: loc + scale * special.stdtrit(_shared(df), LEVELS),
    "cauchy": lambda loc, scale: loc + scale * np.tan(np.pi * (LEVELS - 0.5)),
    "laplace": lambda loc, scale: loc - scale * np.sign(SCORES) * np.log(2 * special.ndtr(-np.abs(SCORES))),
    "exponential": lambda rate: -special.log_ndtr(-SCORES) / rate,
    "gamma": _gamma,
    "beta": lambda a, b: special.betaincinv(_shared(a), _shared(b), LEVELS),
}


class TooManyValues(Exception):
    pass


def quadrature(name: str, arguments: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Values [rows, n] and weights for `arguments` [rows, 1]. A continuous law has a weight between each two values."""
    if name in QUANTILES:
        return QUANTILES[name](*arguments), np.tile(SLICES, (len(arguments[0]), 1))
    if name in ("bernoulli", "categorical"):
        weights = np.hstack([1 - arguments[0], arguments[0]] if name == "bernoulli" else arguments)
        return np.zeros_like(weights) + np.arange(weights.shape[1]), weights / weights.sum(axis=1, keepdims=True)
    from scipy import stats

    if name == "poisson":
        (mean,), dispersion, law = arguments, 1.0, stats.poisson(*arguments)
    elif name == "binomial":
        mean, dispersion, law = arguments[0] * arguments[1], 1.0, stats.binom(*arguments)
    else:
        mean, size = arguments
        dispersion, law = 1 + mean / size, stats.nbinom(size, size / (size + mean))
    reach = 9 * np.sqrt(mean * dispersion) + 35 * dispersion  # each tail beyond holds under 1e-15
    count = 2 * np.fmax.reduce(reach, axis=None, initial=1)
    if count > MOST_VALUES:
        raise TooManyValues
    values = np.maximum(np.floor(mean - reach), 0) + np.arange(int(count) + 2)
    return values, law.pmf(values)


def valid(name: str, arguments: Sequence[Any]) -> Any:
    found = _joint_rule_holds(name, arguments)
    for position, argument in enumerate(arguments):
        found = found & DISTRIBUTIONS[name].domain(position, False)[1].holds(argument)
    return found


def complaint(name: str, arguments: Sequence[float]) -> str | None:
    """What is wrong with these arguments, if anything."""
    for position, argument in enumerate(arguments):
        label, domain = DISTRIBUTIONS[name].domain(position, False)
        if not domain.holds(argument):
            return f"the {label} of {name} is {argument:g}, and must be {domain.wording}"
    return None if _joint_rule_holds(name, arguments) else f"in {name}, {JOINT_RULES[name]}"


def _joint_rule_holds(name: str, arguments: Sequence[Any]) -> Any:
    if name == "uniform":
        return arguments[0] <= arguments[1]
    return abs(sum(arguments) - 1) <= PROBABILITY_SLACK if name == "categorical" else True

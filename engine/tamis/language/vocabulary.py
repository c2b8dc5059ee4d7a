"""The functions and distributions of the language, and what their arguments must be."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

RESERVED = ("t", "dt", "pi")

# Name -> number of arguments. `sum`, `min`, `max` and `noise` have rules of their own.
FUNCTIONS = dict.fromkeys(["exp", "log", "log1p", "sqrt", "abs", "sin", "cos", "tan", "atan", "tanh"], 1)
FUNCTIONS |= {"floor": 1, "round": 1, "atan2": 2, "hypot": 2}

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def _comparing(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: np.asarray(test(*arguments), float)


NUMPY_OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS if not name.startswith("atan")},
    **{"atan": np.arctan, "atan2": np.arctan2, "min": np.minimum, "max": np.maximum, "neg": np.negative},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "%": np.mod},
    **{"<": _comparing(np.less), "<=": _comparing(np.less_equal), "==": _comparing(np.equal)},
    **{">": _comparing(np.greater), ">=": _comparing(np.greater_equal), "!=": _comparing(np.not_equal)},
    **{"and": _comparing(np.logical_and), "or": _comparing(np.logical_or), "not": _comparing(np.logical_not)},
    "if": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
}


class Domain(NamedTuple):
    """A closed range of finite numbers."""

    wording: str
    low: float
    high: float
    whole: bool = False

    def holds(self, value: Any) -> Any:
        return (value >= self.low) & (value <= self.high) & (not self.whole or np.floor(value) == value)


_LARGEST, _SMALLEST = float(np.finfo(float).max), float(np.finfo(float).tiny)
REAL = Domain("a finite number", -_LARGEST, _LARGEST)
POSITIVE = Domain("positive", _SMALLEST, _LARGEST)
NOT_NEGATIVE = Domain("zero or more", 0, _LARGEST)
# A draw with no spread is its centre, but a density needs one.
SPREAD = Domain("zero or more (and positive in `observation`)", 0, _LARGEST)
PROBABILITY = Domain("between 0 and 1", 0, 1)
COUNT = Domain("a whole number, zero or more", 0, 2.0**53, whole=True)
BINARY = Domain("0 or 1", 0, 1, whole=True)


class Distribution(NamedTuple):
    arguments: dict[str, Domain]
    support: Domain = REAL

    def domain(self, position: int, as_density: bool) -> tuple[str, Domain]:
        """The name and the domain of an argument. The last one repeats, for `categorical`."""
        name, domain = list(self.arguments.items())[min(position, len(self.arguments) - 1)]
        return name, POSITIVE if as_density and domain is SPREAD else domain


DISTRIBUTIONS = {
    "normal": Distribution({"mean": REAL, "sd": SPREAD}),
    "lognormal": Distribution({"log_mean": REAL, "log_sd": SPREAD}, POSITIVE),
    "uniform": Distribution({"low": REAL, "high": REAL}),
    "student_t": Distribution({"df": POSITIVE, "loc": REAL, "scale": SPREAD}),
    "cauchy": Distribution({"loc": REAL, "scale": SPREAD}),
    "laplace": Distribution({"loc": REAL, "scale": SPREAD}),
    "exponential": Distribution({"rate": POSITIVE}, NOT_NEGATIVE),
    "gamma": Distribution({"shape": SPREAD, "rate": POSITIVE}, NOT_NEGATIVE),
    "beta": Distribution({"a": POSITIVE, "b": POSITIVE}, PROBABILITY),
    "poisson": Distribution({"mean": NOT_NEGATIVE}, COUNT),
    "binomial": Distribution({"n": COUNT, "p": PROBABILITY}, COUNT),
    "negative_binomial": Distribution({"mean": NOT_NEGATIVE, "size": POSITIVE}, COUNT),
    "bernoulli": Distribution({"p": PROBABILITY}, BINARY),
    "categorical": Distribution({"p": PROBABILITY}, COUNT),
    "wrapped_normal": Distribution({"mean": REAL, "sd": SPREAD}),
}
# Rules that tie a distribution's arguments together.
JOINT_RULES = {
    "uniform": "low must be below high",
    "categorical": "the probabilities must add up to 1",
    "mvnormal": "the covariance must be symmetric, with no negative variance in any direction",
}
PROBABILITY_SLACK = 1e-6


def signature(name: str) -> str:
    return (
        "categorical(p0, p1, ...)" if name == "categorical" else f"{name}({', '.join(DISTRIBUTIONS[name].arguments)})"
    )

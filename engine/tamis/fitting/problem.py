"""What is being fitted: the parameters, their bounds and priors, and the scale on which they are searched."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tamis.errors import Problem, SpecError, did_you_mean
from tamis.language.audit import BlockAudit
from tamis.language.checker import raise_any, read_block
from tamis.language.expressions import Scope
from tamis.language.python_model import PythonModel
from tamis.language.tree import Model, Role, Variable
from tamis.limits import limits
from tamis.spec.fit import FitSpec

_LONGEST_TRACE = 500
_USUAL_PARTICLES = 2000
_USUAL_ITERATIONS = {"maximum_likelihood": 100, "pmmh": 2000}
_WITHOUT_LIKELIHOOD = ("block", "parallel_block", "letkf")
_ITERATED = ("global", "hierarchical", "alps", "rao_blackwell")


def search_kind(fit: FitSpec, model: Model, options: Any) -> str:
    """if2 where the likelihood is noisy, direct where it is a smooth function of the parameters, or pmmh."""
    if fit.method == "pmmh":
        return "pmmh"
    return "if2" if options.method in _ITERATED else "direct"


def complete_fit(fit: FitSpec, model: Model, options: Any) -> FitSpec:
    """With its defaults filled in. Refuses what cannot work."""
    for name, (low, high) in fit.parameters.items():
        key = f"parameters.{name}"
        if name not in model.parameters:
            raise _mistake(
                key, f"the model has no such parameter. {did_you_mean(name, model.parameters) or ''}".strip()
            )
        if model.parameters[name].ndim:
            raise _mistake(key, "only single numbers can be fitted. Give each element a name of its own.")
        if name in model.structural:
            raise _mistake(key, "it sets a size, an index or a formula, so it cannot vary.")
        if not 0 < high - low < np.inf:
            raise _mistake(key, f"the lower bound {low:g} must be below the upper bound {high:g}.")
    if options.method in _WITHOUT_LIKELIHOOD:
        raise _mistake(
            "", f"{options.method} gives no likelihood to fit. Use global, or kalman if the model is linear."
        )
    if isinstance(model, PythonModel) and search_kind(fit, model, options) == "if2":
        raise _mistake("method", "iterated filtering rewrites the equations, and a Python model has none. Use pmmh.")
    if fit.priors and fit.method != "pmmh":
        raise _mistake("priors", "only `method: pmmh` uses priors.")
    prior_model(fit, model)
    particles = min(options.particles, _USUAL_PARTICLES) if options.method in _ITERATED else None
    limits().enforce("particles", fit.particles or 0, "the number of particles", "fit.particles")
    passes = (fit.iterations or 0) * max(fit.chains, fit.starts) * len(fit.parameters)
    limits().enforce("result_bytes", 8 * passes, "the size of the traces in bytes", "fit.iterations")
    if fit.particles and particles is None:
        raise _mistake("particles", f"{options.method} has no particles to set.")
    filled = {"iterations": fit.iterations or _USUAL_ITERATIONS[fit.method], "particles": fit.particles or particles}
    return fit.model_copy(update=filled)


def fit_work(fit: FitSpec, options: Any) -> int:
    """How many ranks the fit can keep busy."""
    if fit.method == "pmmh":
        return fit.chains
    return 1 if options.method == "kalman" else fit.starts


def prior_model(fit: FitSpec, model: Model) -> Model:
    """A model that observes the fitted parameters, so that its likelihood is their prior density."""
    fixed = {name: value for name, value in model.parameters.items() if name not in fit.parameters}
    scope, problems = Scope(fixed), list[Problem]()
    fitted = tuple(Variable(name, Role.OBSERVED) for name in fit.parameters)
    scope.variables |= {variable.name: variable for variable in fitted}
    statements = read_block("observation", fit.priors, scope, BlockAudit("observation", fixed), problems, "fit.priors")
    raise_any(
        [replace(each, message=each.message.replace("an observed column", "a fitted parameter")) for each in problems]
    )
    return Model((Variable("unused", Role.STATE),), fitted, (), fixed, observation=tuple(statements))


def _mistake(key: str, cause: str) -> SpecError:
    key = f"fit.{key}".rstrip(".")
    return SpecError("bad_fit", f"{key}: {cause}", key=key)


@dataclass(frozen=True)
class Box:
    """Maps the unit cube onto the bounds, by asinh(value / knee) spaced evenly.

    That is a log scale where the bounds span orders of magnitude and a plain one where they do not, and unlike a
    log it also takes bounds that hold or touch zero.
    """

    names: list[str]
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, fit: FitSpec) -> Box:
        low, high = np.array(list(fit.parameters.values()), float).T
        return cls(list(fit.parameters), low, high)

    @property
    def knee(self) -> np.ndarray:
        near, far = np.sort(np.abs([self.low, self.high]), axis=0)
        # Between -1 and 1 sit correlations and probabilities, for which a plain scale suits.
        holding_zero = np.where(self.low * self.high < 0, np.minimum(near, np.maximum(1, far / 1000)), 0)
        touching_zero = np.where(far <= 1, far / 10, np.minimum(1, far / 100))
        return np.where(near == 0, touching_zero, np.where(holding_zero > 0, holding_zero, near))

    @property
    def origin(self) -> np.ndarray:
        return np.arcsinh(self.low / self.knee)

    @property
    def span(self) -> np.ndarray:
        return np.arcsinh(self.high / self.knee) - self.origin

    def values(self, units: np.ndarray) -> np.ndarray:
        return np.clip(self.knee * np.sinh(self.origin + self.span * units), self.low, self.high)

    def units(self, values: np.ndarray) -> np.ndarray:
        return np.clip((np.arcsinh(values / self.knee) - self.origin) / self.span, 0, 1)

    def log_stretch(self, units: np.ndarray) -> float:
        """The log of the map's Jacobian, up to a constant."""
        scaled = self.origin + self.span * units
        return float(np.logaddexp(scaled, -scaled).sum())

    def named(self, units: np.ndarray) -> dict[str, Any]:
        """Of one point, or of a path along the first axis."""
        return dict(zip(self.names, self.values(units).T.tolist(), strict=True))

    def starts(self, model: Model, count: int, seed: int) -> np.ndarray:
        """The model's own values, then a Latin hypercube."""
        random, others = np.random.default_rng(seed), count - 1
        strata = np.array([random.permutation(others) for _ in self.names]).T
        spread = (strata + random.uniform(0.25, 0.75, strata.shape)) / max(others, 1)
        return np.vstack([self.units(np.array([model.parameters[name] for name in self.names])), spread])


class Search(NamedTuple):
    """One start or chain, in the unit cube."""

    end: np.ndarray
    path: np.ndarray
    scores: np.ndarray  # the log-likelihood along the path

    def trace(self, box: Box) -> dict[str, Any]:
        every = -(-len(self.path) // _LONGEST_TRACE)
        return {
            "every": every,
            "log_likelihood": self.scores[::every].tolist(),
            "parameters": box.named(self.path[::every]),
        }

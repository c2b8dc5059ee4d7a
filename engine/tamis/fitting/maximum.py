"""Maximum likelihood from several starts."""

from typing import Any

import numpy as np

from tamis.errors import Notice, RunError
from tamis.filters.base import Setup
from tamis.filters.rows import Rows
from tamis.fitting.iterated import IteratedFilter
from tamis.fitting.likelihood import Likelihood
from tamis.fitting.problem import Box, Search, search_kind
from tamis.fitting.teamwork import Team
from tamis.kernels.program import derive_seed
from tamis.spec.fit import FitSpec

_REPLICATES = 6
_SEARCH, _COMPARISON, _FINAL = range(1, 4)  # labels of seeds
_DISAGREEMENT = 2.0  # in log-likelihood: about the edge of a 95% interval
_FAR_APART, _NEAR_BOUND = 0.3, 0.05  # as shares of the bounds


def maximise(fit: FitSpec, setup: Setup, rows: Rows, team: Team) -> tuple[dict[str, Any], list[Notice]]:
    box, kind, iterations = Box.of(fit), search_kind(fit, setup.model, setup.options), fit.iterations or 1
    starts, likelihood = box.starts(setup.model, fit.starts, setup.seed), Likelihood(setup, rows, fit.particles)
    if kind == "if2":
        iterated = IteratedFilter(setup, rows, box, fit.particles, iterations)

        def search(k: int) -> Search:
            # Wide walks can all end on one plateau, so the model's own values are searched nearby if others range far.
            return iterated.search(starts[k], derive_seed(setup.seed, _SEARCH, k), team.tick, k == 0 < fit.starts - 1)

        searches = team.each(fit.starts, search)
    else:
        from tamis.fitting.direct import climb

        searches = team.each(fit.starts, lambda k: climb(likelihood, box, starts[k], iterations, team.tick))
    is_exact = setup.options.method in ("kalman", "grid") or bool(getattr(setup.options, "points", None))
    replicates = 1 if is_exact else _REPLICATES
    scored = [replicated(likelihood, box.named(each.end), replicates, _COMPARISON, team) for each in searches]
    best = int(np.argmax([score for score, _ in scored]))
    values = box.named(searches[best].end)
    score, error = replicated(Likelihood(setup, rows), values, replicates, _FINAL, team)
    if score == -np.inf:
        raise no_likelihood(Likelihood(setup, rows), values)
    report = {
        "method": kind,
        "parameters": values,
        "log_likelihood": score,
        "log_likelihood_se": error,
        "starts": [
            {"parameters": box.named(s.end), "log_likelihood": found[0]}
            for s, found in zip(searches, scored, strict=True)
        ],
        "trace": [each.trace(box) for each in searches],
    }
    end = searches[best].end
    held = [
        on_bound(box, end, k) for k in range(len(end)) if _is_held_by_bound(likelihood, box, end, k, scored[best], team)
    ]
    return report, [*_disagreement(box, searches, scored, best), *held]


def replicated(
    likelihood: Likelihood, values: dict[str, float], count: int, label: int, team: Team
) -> tuple[float, float]:
    """The log of the mean likelihood, which is what a particle filter estimates without bias, and its error."""

    def once(number: int) -> float:
        team.tick()
        return likelihood(values, derive_seed(likelihood.setup.seed, label, number))

    scores = np.array(team.each(count, once))
    if scores.max() == -np.inf or count == 1:
        return float(scores.max()), 0.0
    mean = float(scores.max() + np.log(np.exp(scores - scores.max()).mean()))
    return mean, float(scores[scores > -np.inf].std(ddof=int((scores > -np.inf).sum() > 1)) / np.sqrt(count))


def no_likelihood(likelihood: Likelihood, values: dict[str, float]) -> RunError:
    likelihood(values, likelihood.setup.seed)
    cause = likelihood.last_failure.message if likelihood.last_failure else "This method gives none for this model."
    shown = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    return RunError("fit_failed", f"fit: no search found values with a likelihood. With {shown}: {cause}")


def _disagreement(box: Box, searches: list[Search], scored: list[tuple[float, float]], best: int) -> list[Notice]:
    scores, errors = np.array(scored).T
    is_short = scores < scores[best] - _DISAGREEMENT - 3 * np.hypot(errors, errors[best])
    if is_short.any():
        message = (
            f"{is_short.sum()} of {len(searches)} starts ended well below the best log-likelihood of "
            f"{scores[best]:.2f}, so there may be several peaks. Raise fit.starts, fit.iterations or fit.particles, "
            "or narrow the bounds."
        )
        return [Notice("starts_disagree", message)]
    is_loose = np.ptp([each.end for each in searches], axis=0) > _FAR_APART
    if loose := ", ".join(np.array(box.names)[is_loose]):
        message = f"The starts ended far apart in {loose} with much the same likelihood: the data hardly settles that."
        return [Notice("starts_disagree", message)]
    return []


def _is_held_by_bound(
    likelihood: Likelihood, box: Box, end: np.ndarray, k: int, best: tuple[float, float], team: Team
) -> bool:
    """Whether the nearer bound of parameter `k` is close, and about as likely as the estimate."""
    if min(end[k], 1 - end[k]) > _NEAR_BOUND:
        return False
    moved = np.where(np.arange(len(end)) == k, np.round(end), end)
    score, error = replicated(likelihood, box.named(moved), _REPLICATES if best[1] else 1, _COMPARISON, team)
    return bool(np.abs(moved - end).max() < 0.002 or score > best[0] - 0.5 - np.hypot(min(error, 1), best[1]))


def on_bound(box: Box, units: np.ndarray, k: int) -> Notice:
    name, side = box.names[k], f"lower bound of {box.low[k]:g}" if units[k] < 0.5 else f"upper bound of {box.high[k]:g}"
    return Notice("on_bound", f"The fitted {name} sits at its {side}. Widen fit.parameters.{name} if you can.")

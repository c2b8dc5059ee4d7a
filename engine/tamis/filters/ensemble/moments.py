"""The model with the mean and the variance of each observation as further states, set by its `observation` block."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from tamis.filters.kalman.gaussian import ROUND_OFF
from tamis.language.analysis import ONE, ZERO, Passes, combine, element_at, operate, targets_of, variables_in
from tamis.language.tree import Assign, Constant, Draw, Element, Expression, JointDraw, Model, Role, Statement, Variable
from tamis.language.vocabulary import DISTRIBUTIONS, REAL, Domain
from tamis.language.wholeness import needing_whole


@dataclass(frozen=True)
class Correlated:
    """The observed elements of one `mvnormal`. Their variance states hold its scale."""

    columns: np.ndarray
    matrix: np.ndarray | range  # a parameter, or the positions of the states that hold its entries
    statement: JointDraw


@dataclass(frozen=True)
class Moments:
    """`model` has the states, then the means, then the variances, then any entries of covariances."""

    model: Model
    angles: np.ndarray  # observed elements that wrap
    correlated: list[Correlated]
    statements: dict[int, Draw | JointDraw]  # that of each observed element
    bounded: list[tuple[np.ndarray, Domain]]  # observed elements whose law does not allow every number

    def impossible(self, values: np.ndarray) -> str | None:
        for columns, support in self.bounded:
            if len(wrong := columns[~support.holds(values[columns]) & ~np.isnan(values[columns])]):
                name, place = self.model.observed_names[wrong[0]], self.statements[wrong[0]].place
                return f"'{name}' is {values[wrong[0]]:g}, but under {place} it must be {support.wording}"
        return None


def whitener(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The symmetric inverse root of the correlations, which keeps each value near its own place on the ring.

    Also the log of their root's determinant, which is NaN if they are singular or invalid.
    """
    sds = np.sqrt(covariance.diagonal())
    correlations = covariance / sds / sds[:, None]
    if not (np.abs(correlations - correlations.T) <= ROUND_OFF).all():
        return correlations, nan
    variances, directions = np.linalg.eigh(correlations)
    log_volume = np.log(variances).sum() / 2 if variances[0] > 1e-13 else nan
    return directions / np.sqrt(variances) @ directions.T, float(log_volume)


def misfit(model: Model) -> str | None:
    for statement in model.observation:
        if isinstance(statement, Draw):
            first = Passes.of(statement.loop, model.parameters).value(statement.arguments[0])
            is_heavy = statement.distribution == "student_t" and first is not None and (first <= 2).any()
            if is_heavy or statement.distribution == "cauchy":
                return f"{statement.place} has no finite variance, which an ensemble update needs."
    if found := needing_whole(model):
        return f"{found[0]} needs '{found[1].name}' to stay whole, which an ensemble update does not."
    informed = set(model.states)
    for statement in model.observation:
        if isinstance(statement, Draw):
            means = [_mean_and_variance(statement.distribution, statement.arguments)[0]]
        else:
            means = list(statement.mean if isinstance(statement, JointDraw) else [statement.value])  # type: ignore[union-attr]
        if any(variables_in(each) & informed for each in means):
            informed.update(target.variable for target in targets_of(statement))
    if informed.isdisjoint(model.observed):
        return f"{model.observation[-1].place} has a mean that depends on no state, so an ensemble would learn nothing."
    return None


def with_moments(model: Model) -> Moments:
    means, variances = (
        {each: Variable(f"{kind} of {each.name}", Role.STATE, each.shape) for each in model.observed}
        for kind in ("mean", "variance")
    )
    states = [*model.states, *means.values(), *variances.values()]
    statements: list[Statement] = []
    angles, correlated, bounded = [np.zeros(0, int)], [], []
    owners: dict[int, Draw | JointDraw] = {}

    def give(target: Element, mean: Expression, variance: Expression, statement: Draw | JointDraw) -> np.ndarray:
        loop = getattr(statement, "loop", None)
        for holders, value in ((means, mean), (variances, variance)):
            statements.append(Assign(Element(holders[target.variable], target.indices), value, loop, statement.place))
        columns = model.offsets[target.variable] + np.asarray(Passes.of(loop, model.parameters).positions(target))
        owners.update(dict.fromkeys(columns.tolist(), statement))
        return columns

    for statement in model.observation:
        if isinstance(statement, Draw):
            mean, variance = _mean_and_variance(statement.distribution, statement.arguments)
            columns = give(
                statement.target, mean, operate("if", _is_valid(statement), variance, Constant(nan)), statement
            )
            angles += [columns] * (statement.distribution == "wrapped_normal")
            if (support := DISTRIBUTIONS[statement.distribution].support) is not REAL:
                bounded.append((columns, support))
        elif isinstance(statement, JointDraw):
            pairs = zip(statement.targets, statement.mean, strict=True)
            columns = np.hstack([give(target, mean, statement.scale, statement) for target, mean in pairs])
            if isinstance(statement.matrix, Variable):
                correlated.append(Correlated(columns, model.parameters[statement.matrix.name], statement))
                continue
            entries = [entry for line in statement.matrix for entry in line]
            first = sum(each.size for each in states)
            states.append(Variable(f"covariance {len(correlated)}", Role.STATE, (len(entries),)))
            statements += [Assign(element_at(states[-1], k), e, None, statement.place) for k, e in enumerate(entries)]
            correlated.append(Correlated(columns, range(first, first + len(entries)), statement))
        else:
            statements.append(statement)
    rewritten = replace(model, states=tuple(states), observation=tuple(statements))
    return Moments(rewritten, np.hstack(angles), correlated, owners, bounded)


def _is_valid(draw: Draw) -> Expression:
    """A variance would hide the sign of a negative sd. Counts need not be whole here."""
    tests = []
    for position, argument in enumerate(draw.arguments):
        domain = DISTRIBUTIONS[draw.distribution].domain(position, as_density=False)[1]
        if domain.low > -1:
            tests.append(operate(">=", argument, Constant(domain.low)))
        if domain.high == 1:
            tests.append(operate("<=", argument, ONE))
    if draw.distribution == "student_t":
        tests.append(operate(">", draw.arguments[0], Constant(2.0)))
    return combine("and", tests or [ONE])


def _mean_and_variance(distribution: str, arguments: tuple[Expression, ...]) -> tuple[Expression, Expression]:
    def add(*terms: Expression) -> Expression:
        return combine("+", terms)

    def times(*factors: Expression | float) -> Expression:
        return combine("*", [Constant(each) if isinstance(each, float) else each for each in factors])

    def less(left: Expression, right: Expression) -> Expression:
        return operate("-", left, right)

    def over(top: Expression, bottom: Expression) -> Expression:
        return operate("/", top, bottom)

    match distribution, arguments:
        case "normal" | "wrapped_normal", [mean, sd]:
            return mean, times(sd, sd)
        case "lognormal", [log_mean, log_sd]:
            mean = operate("exp", add(log_mean, times(0.5, log_sd, log_sd)))
            return mean, times(mean, mean, less(operate("exp", times(log_sd, log_sd)), ONE))
        case "uniform", [low, high]:
            return times(0.5, add(low, high)), times(1 / 12, less(high, low), less(high, low))
        case "student_t", [df, loc, scale]:
            return loc, over(times(scale, scale, df), less(df, Constant(2.0)))
        case "laplace", [loc, scale]:
            return loc, times(2.0, scale, scale)
        case "exponential", [rate]:
            return over(ONE, rate), over(ONE, times(rate, rate))
        case "gamma", [shape, rate]:
            return over(shape, rate), over(shape, times(rate, rate))
        case "beta", [a, b]:
            return over(a, add(a, b)), over(times(a, b), times(add(a, b), add(a, b), add(a, b, ONE)))
        case "poisson", [mean]:
            return mean, mean
        case "binomial", [n, p]:
            return times(n, p), times(n, p, less(ONE, p))
        case "negative_binomial", [mean, size]:
            return mean, add(mean, over(times(mean, mean), size))
        case "bernoulli", [p]:
            return p, times(p, less(ONE, p))
    assert distribution == "categorical"
    mean = add(ZERO, *(times(float(k), p) for k, p in enumerate(arguments)))
    return mean, less(add(ZERO, *(times(float(k * k), p) for k, p in enumerate(arguments))), times(mean, mean))

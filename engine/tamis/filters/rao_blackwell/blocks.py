"""Rewrites each block of a model so that it moves the law of the linear states in place of their values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import log, nan, pi
from typing import Any, TypeVar

import numpy as np

from tamis.filters.kalman.gaussian import covariance_root
from tamis.filters.rao_blackwell.algebra import (
    MOST_STATEMENTS,
    Affine,
    Loadings,
    Writer,
    choose,
    dot,
    is_at,
    minus,
    span,
    summed,
    times,
    too_long,
    total,
)
from tamis.filters.rao_blackwell.belief import Belief
from tamis.language.analysis import (
    ONE,
    ZERO,
    Passes,
    element_at,
    expressions_of,
    loop_of,
    operate,
    rewrite_reads,
    substitute,
    targets_of,
    variables_in,
)
from tamis.language.tree import (
    Assign,
    Constant,
    Derivative,
    Draw,
    Element,
    Expression,
    JointDraw,
    Loop,
    NoiseTerm,
    Role,
    Score,
    Statement,
    Symbol,
    Variable,
)

Looped = TypeVar("Looped", Assign, Draw, Derivative)
_HALF, _LOG_ROOT_TWO_PI = Constant(0.5), Constant(log(2 * pi) / 2)


def written_by(statement: Statement, writer: Writer) -> list[Element]:
    """The elements that a statement sets, in the order of its passes."""
    passes = Passes.of(loop_of(statement), writer.parameters)
    return [
        element_at(t.variable, at) for t in targets_of(statement) for at in np.asarray(passes.positions(t)).tolist()
    ]


def one_by_one(statement: Looped, writer: Writer) -> Iterator[Looped]:
    loop = statement.loop
    if loop and len(span(loop)) > MOST_STATEMENTS:
        raise too_long(statement.place)
    for value, target in zip(span(loop) if loop else [0], written_by(statement, writer), strict=True):
        index, at = Symbol(loop.index if loop else ""), Constant(float(value))
        single: Any = rewrite_reads(statement, lambda part: at if part == index else part)  # noqa: B023
        if isinstance(single, Derivative):
            noise = tuple(NoiseTerm(term.scale, substitute(term.source, index.name, at)) for term in single.noise)
            single = replace(single, noise=noise)
        yield replace(single, target=target, loop=None)


def _checked(sd: Expression) -> Expression:
    return choose(operate(">=", sd, ZERO), sd, Constant(nan))


def _joint_root(draw: JointDraw, writer: Writer) -> list[Loadings]:
    if len(draw.targets) ** 2 > MOST_STATEMENTS:
        raise too_long(draw.place)
    scale = writer.hold(operate("sqrt", draw.scale))
    if isinstance(draw.matrix, Variable):
        root = covariance_root(np.asarray(writer.parameters[draw.matrix.name], float)[None])[0]
        triangle = np.transpose(np.linalg.qr(root[:, root.any(axis=0)].T, "r"))
        rows: list[Loadings] = [
            {j: Constant(value) for j, value in enumerate(row) if value} for row in triangle.tolist()
        ]
    else:
        table = draw.matrix
        rows = writer.factor(lambda i, j: table[i][j], len(table))
        # The factor passes over what makes a table no covariance; its product then misses the table.
        is_valid: Expression = ONE
        for i, j in ((i, j) for i in range(len(table)) for j in range(len(table))):
            miss = operate("abs", minus(table[i][j], dot(rows[i], rows[j])))
            allowed = times(Constant(1e-5), operate("sqrt", times(table[i][i], table[j][j])))
            is_valid = writer.hold(operate("and", is_valid, operate("<=", miss, allowed)))
        scale = writer.hold(choose(is_valid, scale, Constant(nan)))
    return [{j: times(scale, value) for j, value in row.items()} for row in rows]


def move(statement: Statement, belief: Belief, is_integrated: bool) -> None:
    """A statement of `initial` or `transition`. `is_integrated` is for a draw into a local."""
    writer, targets = belief.writer, written_by(statement, belief.writer)

    def split(element: Element) -> Affine:
        found: dict[int, list[Expression]] = {}
        for other, loadings in belief.loadings.items():
            if other.variable == element.variable:
                position = other.indices[0].value if other.indices else 0  # type: ignore[union-attr]
                for source, value in loadings.items():
                    found.setdefault(source, []).append(choose(is_at(element, int(position)), value))
        return Affine(element, {source: value for source, terms in found.items() if (value := total(terms)) != ZERO})

    known = {element.variable: split for element, loadings in belief.loadings.items() if loadings}
    stays = [
        each in belief.linear or (each.variable.role is Role.LOCAL and (is_integrated or isinstance(statement, Assign)))
        for each in targets
    ]
    is_normal = isinstance(statement, JointDraw) or (isinstance(statement, Draw) and statement.distribution == "normal")
    is_touched = any(known.keys() & variables_in(each) for each in expressions_of(statement))
    if not ((is_touched and (is_normal or isinstance(statement, Assign))) or (is_normal and any(stays))):
        writer.add(statement)
        belief.loadings |= {each: {} for each in targets if each in belief.loadings}
        return

    if isinstance(statement, JointDraw):
        means, noise = [writer.hold(each) for each in statement.mean], _joint_root(statement, writer)
        read = list(statement.mean)
        settings = [Assign(target, mean, None, writer.place) for target, mean in zip(targets, means, strict=True)]
    else:
        assert isinstance(statement, Assign | Draw)
        singles = [expressions_of(each) for each in one_by_one(statement, writer)]  # type: ignore[type-var]
        read = [each[0] for each in singles]
        noise = [belief.held({k: _checked(each[1])}) if is_normal else {} for k, each in enumerate(singles)]
        settings = [Assign(statement.target, expressions_of(statement)[0], statement.loop, writer.place)]
    loadings = [belief.held(writer.separate(each, known).loadings) for each in read]
    belief.loadings |= dict(zip(targets, loadings, strict=True))
    belief.add_noise(targets, noise)
    for setting in settings:
        writer.add(setting)
    for target, is_kept in zip(targets, stays, strict=True):
        if not is_kept:
            belief.sample(target)


class Reader:
    """Separates expressions by linear state, in the blocks where statements do not set those states.

    A local then holds its constant part, and has an array of weights for each linear state in it.
    """

    def __init__(self, writer: Writer, linear: Sequence[Element]) -> None:
        self.writer, self.linear = writer, linear
        self.known: dict[Variable, Callable[[Element], Affine]] = {each.variable: self._state for each in linear}
        self.weights: dict[Variable, dict[int, Variable]] = {}

    def _state(self, element: Element) -> Affine:
        weights = {
            k: is_at(element, int(other.indices[0].value) if other.indices else 0)  # type: ignore[union-attr]
            for k, other in enumerate(self.linear)
            if other.variable == element.variable
        }
        is_all_linear = len(weights) == element.variable.size
        constant = ZERO if is_all_linear else choose(total(weights.values()), ZERO, element)
        return Affine(constant, {k: weight for k, weight in weights.items() if weight != ZERO})

    def _local(self, element: Element) -> Affine:
        return Affine(element, {k: Element(v, element.indices) for k, v in self.weights[element.variable].items()})

    def separate(self, expression: Expression, loop: Loop | None = None) -> Affine:
        return self.writer.separate(expression, self.known, loop)

    def at_mean(self, affine: Affine) -> Expression:
        return total([affine.constant, dot(affine.loadings, dict(enumerate(self.linear)))])

    def assign(self, statement: Assign) -> None:
        writer, local, loop = self.writer, statement.target.variable, statement.loop
        constant, loadings = self.separate(statement.value, loop)
        weights = self.weights.setdefault(local, {})
        for k in sorted(loadings.keys() - weights.keys()):
            weights[k], self.known[local] = writer.local(local.shape), self._local
            if local.shape and len(written_by(statement, writer)) < local.size:
                writer.assign(Element(weights[k], (Symbol("i"),)), ZERO, Loop("i", ZERO, Constant(float(local.size))))
        for k, holder in weights.items():
            writer.assign(Element(holder, statement.target.indices), loadings.get(k, ZERO), loop)
        writer.assign(statement.target, constant, loop)


def observe(statement: Statement, belief: Belief, reader: Reader) -> None:
    writer = belief.writer
    if isinstance(statement, Assign):
        reader.assign(statement)
    elif isinstance(statement, JointDraw):
        _observe_jointly(statement, belief, reader)
    else:
        assert isinstance(statement, Draw)
        mean = reader.separate(statement.arguments[0], statement.loop)
        if statement.distribution != "normal" or not mean.loadings:
            writer.add(statement)
        elif statement.loop and len(span(statement.loop)) > len(mean.loadings):
            _observe_many(statement, mean, belief, reader)
        else:
            for single in one_by_one(statement, writer):
                mean = reader.separate(single.arguments[0])
                mean = Affine(mean.constant, belief.held(mean.loadings))
                loadings, sd = belief.through(mean.loadings), _checked(single.arguments[1])
                _observe_one(single.target, reader.at_mean(mean), loadings, sd, belief)


def _observe_one(value: Element, mean: Expression, loadings: Loadings, sd: Expression, belief: Belief) -> None:
    is_seen = operate("==", value, value)
    loadings = belief.held({source: choose(is_seen, each) for source, each in loadings.items()})
    spread, distance = belief.condition(loadings, choose(is_seen, sd, ONE), choose(is_seen, minus(value, mean)))
    _charge(belief.writer, spread, distance, choose(is_seen, _LOG_ROOT_TWO_PI))


def _charge(writer: Writer, spread: Expression, distance: Expression, extra: Expression) -> None:
    cost = total([operate("log", spread), times(_HALF, times(distance, distance)), extra])
    writer.add(Score(operate("neg", cost), None, (), None, writer.place))


def _observe_jointly(draw: JointDraw, belief: Belief, reader: Reader) -> None:
    """Each value joins the linear elements for a while, and is then seen without noise."""
    writer, means = belief.writer, [reader.separate(each) for each in draw.mean]
    if not any(mean.loadings for mean in means):
        writer.add(draw)
        return
    holders = [Element(Variable(f"{target.variable.name} {k}", Role.LOCAL)) for k, target in enumerate(draw.targets)]
    for holder, mean in zip(holders, means, strict=True):
        writer.assign(holder, reader.at_mean(mean))
        belief.loadings[holder] = belief.through(mean.loadings)
    belief.add_noise(holders, _joint_root(draw, writer))
    for holder, target in zip(holders, draw.targets, strict=True):
        _observe_one(target, holder, belief.loadings.pop(holder), ZERO, belief)


def _observe_many(draw: Draw, mean: Affine, belief: Belief, reader: Reader) -> None:
    """Work in the dimension of the linear states: with H'H = L L', the values say no more than L^-1 H'e does."""
    writer, loop, value = belief.writer, draw.loop, draw.target
    assert loop is not None
    is_seen, sd = operate("==", value, value), writer.hold(_checked(draw.arguments[1]), loop)
    inverse, log_sd = writer.hold(operate("/", ONE, sd), loop), writer.hold(operate("log", sd), loop)
    weights = {k: writer.hold(choose(is_seen, times(each, inverse)), loop) for k, each in mean.loadings.items()}
    unexplained = choose(is_seen, times(minus(value, mean.constant), inverse))
    surprise = writer.hold(minus(unexplained, reader.at_mean(Affine(ZERO, weights))), loop)
    keys = sorted(weights, reverse=True)  # so that later columns of L reach fewer sources
    rows = writer.factor(lambda i, j: summed(loop, times(weights[keys[i]], weights[keys[j]])), len(keys))

    reduced: Loadings = {}
    for j, row in enumerate(rows):
        rest = minus(summed(loop, times(weights[keys[j]], surprise)), dot(row, reduced))
        reduced[j] = writer.hold(choose(operate("==", row[j], ZERO), ZERO, operate("/", rest, row[j])))
    cost = summed(
        loop, total([times(_HALF, times(surprise, surprise)), choose(is_seen, total([log_sd, _LOG_ROOT_TWO_PI]))])
    )
    writer.add(Score(minus(times(_HALF, dot(reduced, reduced)), cost), None, (), None, writer.place))
    before = {k: writer.hold(belief.linear[k]) for k in keys}
    for j in range(len(keys)):
        column = {k: row[j] for k, row in zip(keys, rows, strict=True) if j in row}
        moved = dot(column, {k: minus(belief.linear[k], before[k]) for k in keys}) if j else ZERO
        _charge(writer, *belief.condition(belief.through(column), ONE, minus(reduced[j], moved)), ZERO)

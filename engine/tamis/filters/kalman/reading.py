"""Reads the matrices off one block of linear equations, for a batch of times at once.

Each variable is held as a constant plus loadings on the states before the block and on unit normal noises.
An invalid argument gives NaN, which stops the filter at its row; a `strict` reading of that row then names it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tamis.filters.kalman.gaussian import covariance_root
from tamis.filters.kalman.scope import Scope
from tamis.language.linearity import LINEAR_ARGUMENTS
from tamis.language.tree import (
    Assign,
    Derivative,
    Draw,
    Element,
    Expression,
    JointDraw,
    Model,
    Operation,
    Role,
    Statement,
    Sum,
    Variable,
)
from tamis.language.vocabulary import NUMPY_OPERATORS


class InvalidEquation(Exception):
    """Found by a strict reading. The text names the statement."""


class Moments(NamedTuple):
    """Where a batch of readings takes place."""

    t: np.ndarray  # [batch]
    dt: np.ndarray  # [batch]
    inputs: np.ndarray  # [batch, input elements]


class _Term(NamedTuple):
    weight: np.ndarray
    variable: Variable
    place: np.ndarray


class _Form(NamedTuple):
    constant: np.ndarray  # [elements, batch or 1]
    loadings: np.ndarray  # [batch or 1, elements, columns]


class Reading:
    """`table` is [batch, elements, columns], over the observed elements for `observation` and else the states.

    Its columns are a constant, the states before the block, and noises. For `dynamics` it gives the drift and the
    white noises. For `observation` the last column is the sd of a noise that each element has to itself.
    """

    def __init__(self, model: Model, block: str, moments: Moments, strict: bool = False) -> None:
        self.model, self.strict, self.batch = model, strict, len(moments.t)
        size = len(model.state_names)
        self.columns = size + (model.noise_count if block == "dynamics" else 0)
        self.constants = {each: moments.inputs[:, model.positions(each)].T for each in model.inputs}
        self.loadings: dict[Variable, np.ndarray] = {}  # of the variables that are random
        identity = np.eye(size)[None] * (block != "initial")
        for state in model.states:
            self.constants[state] = np.zeros((state.size, 1))
            self.loadings[state] = identity[:, model.positions(state)]
        self.own_sd = np.zeros((self.batch, len(model.observed_names)))
        self.scope = Scope(model.parameters, {"t": moments.t, "dt": moments.dt}, self.constants)
        self.slopes = np.zeros((self.batch, size * (block == "dynamics"), 1 + self.columns))
        with np.errstate(all="ignore"):
            for self.statement in getattr(model, block):
                self._run(self.statement)
        self.table = self.slopes if block == "dynamics" else self._gather(block == "observation")

    def _gather(self, observed: bool) -> np.ndarray:
        variables = self.model.observed if observed else self.model.states
        table = np.zeros((self.batch, sum(each.size for each in variables), 1 + self.columns + observed))
        for variable in variables:
            first, loadings = self.model.offsets[variable], self.loadings[variable]
            table[:, first : first + variable.size, 0] = self.constants[variable].T
            table[:, first : first + variable.size, 1 : 1 + loadings.shape[2]] = loadings
        if observed:
            table[:, :, -1] = self.own_sd
        return table

    def _run(self, statement: Statement) -> None:
        scope = self.scope.over(getattr(statement, "loop", None))
        match statement:
            case Assign(target, value):
                constant, terms = self._affine(value, scope)
                self._write(target, scope, self._form(constant, terms, scope), random=bool(terms))
            case Draw(target, _, (mean, sd)):
                self._draw(target, self._form(*self._affine(mean, scope), scope), scope.number(sd), scope)
            case JointDraw():
                self._draw_jointly(statement, scope)
            case Derivative():
                self._differentiate(statement, scope)

    def _draw(self, target: Element, mean: _Form, sd: np.ndarray, scope: Scope) -> None:
        count = scope.shape[0]
        sd = self._checked(sd, (sd >= 0) & (sd < np.inf), "has an sd of {:g}; it must be finite and not negative")
        sd = (sd * np.ones((count, 1))).T
        if target.variable.role is Role.OBSERVED:
            self.own_sd[:, self.model.offsets[target.variable] + self._places(target, scope)] = sd
            self._write(target, scope, mean)
        else:
            self._write(target, scope, self._with_noise(mean, sd[:, :, None] * np.eye(count)))

    def _draw_jointly(self, statement: JointDraw, scope: Scope) -> None:
        means = [self._form(*self._affine(each, scope), scope) for each in statement.mean]
        scale = scope.number(statement.scale).reshape(-1, 1, 1)
        if isinstance(statement.matrix, Variable):
            root = covariance_root(np.asarray(self.model.parameters[statement.matrix.name], float)[None])
            root = root[:, :, root[0].any(axis=0)] if root.any() else root[:, :, :1]
            root = root * np.sqrt(scale)
        else:
            entries = [scope.number(entry).ravel() for line in statement.matrix for entry in line]
            root = covariance_root(scale * np.stack(np.broadcast_arrays(*entries), 1).reshape(-1, *[len(means)] * 2))
        root = self._checked(root, np.isfinite(root), "has a covariance that is not symmetric and semi-definite")
        constant = np.concatenate(np.broadcast_arrays(*(each.constant for each in means)))
        loadings = np.concatenate(np.broadcast_arrays(*(each.loadings for each in means)), axis=1)
        drawn = self._with_noise(_Form(constant, loadings), root)
        for variable in dict.fromkeys(target.variable for target in statement.targets):
            which = [k for k, target in enumerate(statement.targets) if target.variable == variable]
            places = np.concatenate([self._places(statement.targets[k], scope) for k in which])
            self._store(variable, places, _Form(drawn.constant[which], drawn.loadings[:, which]), random=True)

    def _differentiate(self, statement: Derivative, scope: Scope) -> None:
        drift = self._form(*self._affine(statement.drift, scope), scope)
        places = self.model.offsets[statement.target.variable] + self._places(statement.target, scope)
        self.slopes[:, places, 0], self.slopes[:, places, 1:] = drift.constant.T, drift.loadings
        for term in statement.noise:
            sources = np.broadcast_to(scope.number(term.source), scope.shape)[:, 0].astype(int)
            scale = scope.number(term.scale) * np.ones(scope.shape)
            self.slopes[:, places, 1 + len(self.model.state_names) + sources] += scale.T
        if self.strict:
            self._checked(self.slopes, np.isfinite(self.slopes), "gives {}", statement.target.variable)

    def _with_noise(self, mean: _Form, root: np.ndarray) -> _Form:
        loadings = np.empty((max(len(root), len(mean.loadings)), root.shape[1], self.columns + root.shape[2]))
        loadings[:, :, : self.columns], loadings[:, :, self.columns :] = mean.loadings, root
        self.columns = loadings.shape[2]
        return _Form(mean.constant, loadings)

    def _places(self, target: Element, scope: Scope) -> np.ndarray:
        return (scope.locate(target)[0] + np.zeros(scope.shape, int))[:, 0]

    def _write(self, target: Element, scope: Scope, form: _Form, random: bool = True) -> None:
        self._store(target.variable, self._places(target, scope), form, random)

    def _store(self, variable: Variable, places: np.ndarray, form: _Form, random: bool) -> None:
        if self.strict:
            for part in form:
                self._checked(part, np.isfinite(part), "gives {}", variable)
        old_constant = self.constants.get(variable, np.zeros((variable.size, 1)))
        constant = np.empty((variable.size, max(old_constant.shape[1], form.constant.shape[1])))
        constant[:], constant[places] = old_constant, form.constant
        self.constants[variable] = constant
        if random or variable in self.loadings:
            old = self.loadings.get(variable, np.zeros((1, variable.size, 0)))
            loadings = np.zeros((max(len(old), len(form.loadings)), variable.size, self.columns))
            loadings[:, :, : old.shape[2]], loadings[:, places] = old, form.loadings
            self.loadings[variable] = loadings

    def _checked(self, array: np.ndarray, valid: np.ndarray, text: str, target: Variable | None = None) -> np.ndarray:
        if valid.all():
            return array
        if self.strict:
            whose = f" for '{target.name}'" if target else ""
            raise InvalidEquation(f"{self.statement.place} {text.format(array[~valid][0])}{whose}")
        return np.where(valid, array, np.nan)

    def _form(self, constant: np.ndarray, terms: Sequence[_Term], scope: Scope) -> _Form:
        count = scope.shape[0]
        loadings = np.zeros((1, count, self.columns))
        for weight, variable, place in terms:
            batch, held = max(weight.shape[-1], place.shape[-1]), self.loadings[variable]
            if variable.size == 1 and weight.ndim < 3:
                added = (weight * np.ones((count, 1))).T[:, :, None] * held
            else:
                cells = (np.arange(batch) * count + np.arange(count)[:, None]) * variable.size + place
                cells, weight = np.broadcast_arrays(cells, weight)
                matrix = np.bincount(cells.ravel(), weight.ravel(), batch * count * variable.size)
                added = matrix.reshape(batch, count, variable.size) @ held
            if len(added) > len(loadings):
                loadings = np.repeat(loadings, len(added), axis=0)
            loadings[:, :, : held.shape[2]] += added
        return _Form(constant * np.ones((count, 1)), loadings)

    def _affine(self, expression: Expression, scope: Scope) -> tuple[np.ndarray, list[_Term]]:
        """A constant, and weights on random elements. The weights keep the axes of the sums that they were in."""
        match expression:
            case Element(variable) if variable in self.loadings:
                return scope.number(expression), [_Term(np.ones(1), variable, scope.locate(expression)[0])]
            case Sum(loop, body):
                inner = scope.over(loop)
                constant, terms = self._affine(body, inner)
                return inner.total(constant), [term._replace(weight=inner.masked(term.weight)) for term in terms]
            case Operation(operator, arguments):
                constants, parts = zip(*(self._affine(each, scope) for each in arguments), strict=True)
                terms = [
                    term._replace(weight=_weigh(operator, constants, side, term.weight))
                    for side in LINEAR_ARGUMENTS.get(operator, ())
                    for term in parts[side]
                ]
                return NUMPY_OPERATORS[operator](*constants), terms
        return scope.number(expression), []


def _weigh(operator: str, constants: Sequence[np.ndarray], side: int, weight: np.ndarray) -> np.ndarray:
    """The weight on a random element after the operation, of which it is in argument number `side`."""
    match operator:
        case "+":
            return weight
        case "-" | "neg":
            return -weight if side == len(constants) - 1 else weight
        case "*":
            return weight * constants[1 - side]
        case "/":
            return weight / constants[1]
    assert operator == "if"
    return np.where((constants[0] != 0) == (side == 1), weight, 0.0)

"""Expressions as NumPy arrays, for all values of their loop indices at once.

The last axis is left for the caller's batch. Each enclosing loop adds an axis in front of it, the innermost first.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tamis.language.analysis import wraps
from tamis.language.tree import Constant, Element, Expression, Loop, Operation, Role, Sum, Symbol, Variable
from tamis.language.vocabulary import NUMPY_OPERATORS


@dataclass(frozen=True)
class Scope:
    parameters: Mapping[str, np.ndarray]
    symbols: Mapping[str, np.ndarray] = field(default_factory=dict)
    values: Mapping[Variable, np.ndarray] = field(default_factory=dict)  # [elements, batch] of other variables
    shape: tuple[int, ...] = (1,)
    live: np.ndarray | None = None  # false past the end of a sum whose length varies

    def over(self, loop: Loop | None) -> Scope:
        if loop is None:
            return replace(self, shape=(1, *self.shape))
        start, stop = self.number(loop.start), self.number(loop.stop)
        length = max(int(np.max(stop - start)), 0)
        index = start + np.arange(float(length)).reshape(length, *[1] * len(self.shape))
        live = self.live
        if not (within := index < stop).all():
            live = within if live is None else within & live
        return replace(self, symbols={**self.symbols, loop.index: index}, shape=(length, *self.shape), live=live)

    def locate(self, element: Element) -> tuple[np.ndarray, np.ndarray]:
        """The element's place in its flattened variable, and whether there is such a place."""
        flat, exists = np.zeros(1, int), np.ones(1, bool)
        for index, length in zip(element.indices, element.variable.shape, strict=True):
            values = self.number(index) % length if wraps(element.variable) else self.number(index)
            exists = exists & (values >= 0) & (values < length) & (np.floor(values) == values)
            flat = flat * length + np.where(exists, values, 0).astype(int)
        return flat, exists

    def masked(self, array: np.ndarray) -> np.ndarray:
        """`array` along the whole of the innermost loop, and zero past its end."""
        array = array if self.live is None else np.where(self.live, array, 0.0)
        return array * np.ones((self.shape[0], *[1] * (len(self.shape) - 1)))

    def total(self, array: np.ndarray) -> np.ndarray:
        """The sum over the innermost loop, in an order that does not depend on the size of the batch."""
        return np.cumsum(self.masked(array), axis=0)[-1] if self.shape[0] else np.zeros(1)

    def number(self, expression: Expression) -> np.ndarray:
        match expression:
            case Constant(value):
                return np.array([value], float)
            case Symbol(name):
                return self.symbols[name]
            case Element(variable):
                if variable.role is Role.PARAMETER:
                    values = np.asarray(self.parameters[variable.name], float).reshape(-1, 1)
                else:
                    values = self.values[variable]
                if not variable.shape:
                    return values[0]
                place, exists = self.locate(expression)
                return np.where(exists, values[place, np.arange(values.shape[1])], np.nan)
            case Sum(loop, body):
                inner = self.over(loop)
                return inner.total(inner.number(body))
        assert isinstance(expression, Operation)
        return NUMPY_OPERATORS[expression.operator](*(self.number(each) for each in expression.arguments))

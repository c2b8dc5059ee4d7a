"""Writes the statements of a square-root Kalman filter for one particle, leaving out every product with a zero.

A linear element is its mean, which stays in its own variable, plus loadings on independent unit normal sources.
Rotating two sources changes nothing. So to take in a value, its loadings are rotated onto one source, which is then
known; and between blocks the states' loadings are rotated into a triangle and kept in further states.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import count

from tamis.filters.rao_blackwell.algebra import Loadings, Writer, choose, minus, times, total
from tamis.language.analysis import ONE, ZERO, operate
from tamis.language.tree import Constant, Draw, Element, Expression, Role, Variable

Pattern = frozenset[tuple[int, int]]  # the entries of a matrix that may differ from zero


def root_entry(row: int, column: int) -> Element:
    """The loading of linear state number `row` on source number `column`."""
    return Element(Variable(f"covariance root {row} {column}", Role.STATE))


def variance_of(row: int) -> Element:
    """Kept beside the loadings, for the estimates."""
    return Element(Variable(f"variance {row}", Role.STATE))


class Belief:
    def __init__(self, writer: Writer, linear: list[Element], pattern: Pattern) -> None:
        self.writer, self.linear = writer, linear
        self.loadings: dict[Element, Loadings] = {each: {} for each in linear}
        for row, column in sorted(pattern):
            self.loadings[linear[row]][column] = root_entry(row, column)
            writer.fixed.add(root_entry(row, column).variable)
        self._sources = count(len(linear))

    def new_source(self) -> int:
        return next(self._sources)

    def held(self, loadings: Mapping[int, Expression]) -> Loadings:
        return {source: self.writer.hold(value) for source, value in loadings.items() if value != ZERO}

    def through(self, weights: Mapping[int, Expression]) -> Loadings:
        """The loadings of a weighted sum of the linear states."""
        rows = [(self.writer.hold(weight), self.loadings[self.linear[k]]) for k, weight in weights.items()]
        sources = sorted({source for _, row in rows for source in row})
        return self.held({s: total(times(weight, row.get(s, ZERO)) for weight, row in rows) for s in sources})

    def add_noise(self, elements: Iterable[Element], rows: Iterable[Loadings]) -> None:
        """Add to each element its row of loadings on sources that are new."""
        sources: dict[int, int] = {}
        for element, row in zip(elements, rows, strict=True):
            for column, value in self.held(row).items():
                self.loadings[element][sources.setdefault(column, self.new_source())] = value

    def sample(self, element: Element) -> None:
        """Draw the element, and condition all the others on it."""
        if self.loadings[element]:
            pivot = max(self.loadings[element])
            self._gather(self.loadings[element], pivot, self.loadings[element])
            value = Element(self.writer.local())
            self.writer.add(Draw(value, "normal", (ZERO, ONE), None, self.writer.place))
            self._settle(pivot, value)
        del self.loadings[element]

    def condition(self, loadings: Loadings, sd: Expression, surprise: Expression) -> tuple[Expression, Expression]:
        """Take in a value with these loadings and a noise of its own. Returns its sd, and its surprise in sds."""
        pivot, surprise = self.new_source(), self.writer.hold(surprise)
        loadings = {**loadings, pivot: self.writer.hold(sd)}
        self._gather(loadings, pivot, loadings, is_positive=sd == ONE)
        distance = self.writer.hold(operate("/", surprise, loadings[pivot]))
        self._settle(pivot, distance)
        return loadings[pivot], distance

    def store(self, written: Pattern) -> Pattern:
        """Keep the triangle in states, with zeros for the rest of `written`. Returns its pattern."""
        self.loadings = {each: self.loadings[each] for each in self.linear}
        columns: dict[int, int] = {}
        for row, element in enumerate(self.linear):
            if free := [source for source in self.loadings[element] if source not in columns]:
                self._gather(self.loadings[element], min(free), free)
                columns[min(free)] = row
        entries = {
            (row, columns[source]): value
            for row, element in enumerate(self.linear)
            for source, value in self.loadings[element].items()
        }
        self.writer.fixed -= {each.variable for each in entries.values() if _is_state(each)}  # type: ignore[union-attr]
        changed = {at: self.writer.hold(value) for at, value in entries.items() if value != root_entry(*at)}
        for at, value in sorted((dict.fromkeys(written - entries.keys(), ZERO) | changed).items()):
            self.writer.assign(root_entry(*at), value)
        for row in range(len(self.linear)):
            loadings = [root_entry(*at) for at in entries if at[0] == row]
            self.writer.assign(variance_of(row), total(times(each, each) for each in loadings))
        return frozenset(entries)

    def _gather(self, loadings: Loadings, pivot: int, sources: Iterable[int], is_positive: bool = False) -> None:
        """Rotate each of `sources` into `pivot`, until `loadings` has nothing left on it."""
        hold = self.writer.hold
        for source in sorted(set(sources) - {pivot}, reverse=True):  # the last first, which keeps a triangle
            a, b = loadings[pivot], loadings.pop(source)
            square = hold(total([times(a, a), times(b, b)]))
            is_tiny = ZERO if is_positive else operate("<", square, Constant(1e-290))
            inverse = hold(choose(is_tiny, ZERO, operate("/", ONE, operate("sqrt", square))))
            cos, sin = hold(choose(is_tiny, ONE, times(a, inverse))), hold(times(b, inverse))
            for other in self.loadings.values():
                if other is not loadings and (pivot in other or source in other):
                    first, second = other.pop(pivot, ZERO), other.pop(source, ZERO)
                    rotated = {
                        pivot: total([times(cos, first), times(sin, second)]),
                        source: minus(times(cos, second), times(sin, first)),
                    }
                    other.update(self.held(rotated))
            loadings[pivot] = hold(times(square, inverse))

    def _settle(self, source: int, value: Expression) -> None:
        for element, loadings in self.loadings.items():
            if source in loadings:
                self.writer.assign(element, total([element, times(loadings.pop(source), value)]))


def _is_state(value: Expression) -> bool:
    return isinstance(value, Element) and value.variable.role is Role.STATE

"""A model whose particles carry the mean and a covariance root of the linear states in place of their values.

Where `transition` draws the linear states afresh, nothing of their old law reaches the new one, so the time update
of the Kalman filter vanishes from the statements written: that is the cheaper, independent form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tamis.filters.rao_blackwell.algebra import Loadings, Writer, dot, times, total
from tamis.filters.rao_blackwell.belief import Belief, Pattern, root_entry, variance_of
from tamis.filters.rao_blackwell.blocks import Reader, move, observe, one_by_one, written_by
from tamis.filters.rao_blackwell.harmonics import with_harmonics
from tamis.language.analysis import ONE, ZERO, element_at, rewrite_reads
from tamis.language.linearity import Split
from tamis.language.tree import (
    Assign,
    Constant,
    Derivative,
    Draw,
    Element,
    Expression,
    Loop,
    Model,
    Role,
    Statement,
    Symbol,
    Variable,
)


@dataclass(frozen=True)
class Marginalised:
    """The states of `model` are the user's own, the linear ones holding their means, then their variances."""

    model: Model
    observing: Model  # with the user's `observation`, run on a draw of the linear states
    linear: np.ndarray  # positions among the states
    roots: dict[tuple[int, int], int]  # the position of each entry of the covariance root


def marginalise(model: Model, split: Split) -> Marginalised:
    rewriter = _Rewriter(model, split)
    stored: Pattern = frozenset()
    while True:  # each block reads what any of them may store
        dynamics, flowed, noises = rewriter.dynamics(stored)
        initial, first = rewriter.moving("initial", frozenset(), flowed, noises)
        transition, later = rewriter.moving("transition", flowed, flowed, noises)
        observation, updated = rewriter.observation(stored)
        if first | later | updated <= stored:
            break
        stored |= first | later | updated
    entries = sorted(flowed)
    roots = [root_entry(*at).variable for at in entries]
    variances = (variance_of(row).variable for row in range(len(rewriter.linear)))
    resets = (v for v, (row, _) in zip(roots, entries, strict=True) if rewriter.linear[row].variable in model.counters)
    rewritten = replace(
        model,
        states=(*model.states, *variances, *roots, *(_noise_entry(*at).variable for at in sorted(noises))),
        counters=(*model.counters, *resets),
        initial=initial,
        dynamics=dynamics,
        transition=transition,
        observation=with_harmonics(observation),
        noise_count=model.noise_count * any(isinstance(each, Derivative) and bool(each.noise) for each in dynamics),
    )
    observing = replace(rewritten, observation=rewriter.drawn(stored))
    rows = {at: rewritten.offsets[root_entry(*at).variable] for at in sorted(stored)}
    return Marginalised(rewritten, observing, np.flatnonzero(split.linear), rows)


def _noise_entry(i: int, j: int) -> Element:
    """Of the covariance that `dynamics` has added to the linear states during the step."""
    return Element(Variable(f"added covariance {max(i, j)} {min(i, j)}", Role.STATE))


class _Rewriter:
    def __init__(self, model: Model, split: Split) -> None:
        self.model, self.draws = model, split.draws
        self.linear = [
            element_at(state, at)
            for state in model.states
            for at in np.flatnonzero(split.linear[model.positions(state)]).tolist()
        ]

    def _writer(self, block: str) -> Writer:
        return Writer(
            self.model.parameters, (getattr(self.model, block) or self.model.dynamics or self.model.initial)[0].place
        )

    def moving(
        self, block: str, read: Pattern, kept: Pattern, noises: Pattern
    ) -> tuple[tuple[Statement, ...], Pattern]:
        writer = self._writer(block)
        belief = Belief(writer, self.linear, read)
        if block == "transition":
            root = writer.factor(lambda i, j: _noise_entry(i, j) if (i, j) in noises else ZERO, len(self.linear))
            belief.add_noise(self.linear, root)
        for at in sorted(noises):
            writer.assign(_noise_entry(*at), ZERO)
        for position, statement in enumerate(getattr(self.model, block)):
            writer.place = statement.place
            move(statement, belief, (block, position) in self.draws)
        pattern = belief.store(kept)
        return tuple(writer.statements), pattern

    def observation(self, stored: Pattern) -> tuple[tuple[Statement, ...], Pattern]:
        writer = self._writer("observation")
        belief, reader = Belief(writer, self.linear, stored), Reader(writer, self.linear)
        for statement in self.model.observation:
            writer.place = statement.place
            observe(statement, belief, reader)
        pattern = belief.store(stored)
        return tuple(writer.statements), pattern

    def dynamics(self, stored: Pattern) -> tuple[tuple[Statement, ...], Pattern, Pattern]:
        """For dx = (b + A x) dt + B dW: the mean follows the drift, the root L' = A L, and Q' = A Q + Q A' + B B'.

        Returns the patterns of L and of the lower half of Q too.
        """
        writer, size = self._writer("dynamics"), len(self.linear)
        reader = Reader(writer, self.linear)
        slopes: list[Loadings] = [{} for _ in range(size)]
        scales: list[Loadings] = [{} for _ in range(size)]
        for statement in self.model.dynamics:
            writer.place = statement.place
            if isinstance(statement, Assign):
                reader.assign(statement)
                continue
            assert isinstance(statement, Derivative)
            if set(written_by(statement, writer)).isdisjoint(self.linear):
                writer.add(statement)
                continue
            for single in one_by_one(statement, writer):
                if single.target in self.linear:
                    row, drift = self.linear.index(single.target), reader.separate(single.drift)
                    slopes[row] = {k: writer.hold(value) for k, value in drift.loadings.items()}
                    for term in single.noise:
                        assert isinstance(term.source, Constant)
                        source = int(term.source.value)
                        scales[row][source] = writer.hold(total([scales[row].get(source, ZERO), term.scale]))
                    single = replace(single, drift=reader.at_mean(drift._replace(loadings=slopes[row])), noise=())
                writer.add(single)

        links = np.array([[i == j or j in slopes[i] for j in range(size)] for i in range(size)])
        reach = np.linalg.matrix_power(links, size)
        flowed = frozenset((i, column) for row, column in stored for i in np.flatnonzero(reach[:, row]).tolist())
        shares = np.array([[bool(first.keys() & second.keys()) for second in scales] for first in scales])
        noises = frozenset((i, j) for i, j in np.argwhere(np.tril(reach @ shares @ reach.T)).tolist())

        def noise_row(i: int) -> Loadings:
            return {k: _noise_entry(i, k) for k in range(size) if (max(i, k), min(i, k)) in noises}

        rates = {
            root_entry(i, j): dot(slopes[i], {k: root_entry(k, j) for k in range(size) if (k, j) in flowed})
            for i, j in sorted(flowed)
        }
        for i, j in sorted(noises):
            terms = [dot(slopes[i], noise_row(j)), dot(slopes[j], noise_row(i)), dot(scales[i], scales[j])]
            rates[_noise_entry(i, j)] = total(terms)
        for target, rate in rates.items():
            if rate != ZERO:
                writer.add(Derivative(target, rate, (), None, writer.place))
        return tuple(writer.statements), flowed, noises

    def drawn(self, stored: Pattern) -> tuple[Statement, ...]:
        writer = self._writer("observation")
        copies = {
            each.variable: replace(each.variable, name=f"drawn {each.variable.name}", role=Role.LOCAL)
            for each in self.linear
        }
        for state, copy in copies.items():
            index = (Symbol("i"),) * len(state.shape)
            loop = Loop("i", ZERO, Constant(float(state.size))) if index else None
            writer.assign(Element(copy, index), Element(state, index), loop)
        sources = {column: Element(writer.local()) for column in sorted({column for _, column in stored})}
        for source in sources.values():
            writer.add(Draw(source, "normal", (ZERO, ONE), None, writer.place))
        for row, element in enumerate(self.linear):
            noise = (times(root_entry(*at), sources[at[1]]) for at in sorted(stored) if at[0] == row)
            writer.assign(Element(copies[element.variable], element.indices), total([element, *noise]))

        def to_copy(part: Expression) -> Expression:
            if isinstance(part, Element) and part.variable in copies:
                return Element(copies[part.variable], part.indices)
            return part

        return (*writer.statements, *(rewrite_reads(each, to_copy) for each in self.model.observation))

"""Sentences to statements: what may be set in which block, over which indices, and from which law."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import islice

from tamis.errors import did_you_mean
from tamis.language.analysis import ONE, ZERO, Passes, element_at, operate, walk
from tamis.language.expressions import Scope, constant_range
from tamis.language.noise import has_noise, split_noise
from tamis.language.syntax import Mistake, Node, Sentence
from tamis.language.tree import (
    Assign,
    Constant,
    Derivative,
    Draw,
    Element,
    Expression,
    JointDraw,
    Loop,
    Place,
    Role,
    Statement,
    Symbol,
    Variable,
)
from tamis.language.vocabulary import DISTRIBUTIONS, RESERVED, signature
from tamis.limits import limits

_LARGEST_NOISY_LOCAL = 100
_LARGEST_JOINT_DRAW = 2000


class BlockReader:
    """Reads the sentences of one block in order. Its locals are in `scope` until `close`."""

    def __init__(self, block: str, scope: Scope, sentences: Sequence[Sentence]) -> None:
        self.block, self.scope = block, scope
        self.by_target: dict[str, list[Sentence]] = {}
        for sentence in sentences:
            self.by_target.setdefault(_name_and_indices(sentence.left)[0].text, []).append(sentence)
        scope.in_dynamics = block == "dynamics"

    def close(self) -> None:
        self.scope.variables = {n: v for n, v in self.scope.variables.items() if v.role is not Role.LOCAL}
        self.scope.noisy = {}

    def read(self, sentence: Sentence, place: Place) -> Statement | None:
        """None for a local that holds noise, which is written out where it is used."""
        left, is_derivative = _without_derivative(sentence)
        if is_derivative and self.block != "dynamics":
            raise Mistake("misplaced_derivative", "a differential equation belongs in dynamics", "Move it there.")
        if sentence.sign == "~" and self.block == "dynamics":
            hint = "Use noise() here, or move the draw to transition."
            raise Mistake("misplaced_draw", "nothing can be drawn in dynamics", hint)
        if sentence.sign == "~" and (sentence.right.kind, sentence.right.text) == ("call", "mvnormal"):
            return self._joint_draw(sentence, place)
        name, given = _name_and_indices(left)
        variable = self._target(name, given, sentence, is_derivative)
        with ExitStack() as bindings:
            target, loop, at = self._addressed(variable, given, sentence, bindings)
            self.scope.noise_loop = loop
            statement = self._statement(sentence, target, loop, at, place, is_derivative)
        self.scope.variables[variable.name] = variable
        return statement

    def _statement(
        self, sentence: Sentence, target: Element, loop: Loop | None, at: Expression | None, place: Place, rate: bool
    ) -> Statement | None:
        if sentence.sign == "~":
            return Draw(target, sentence.right.text, self._arguments(sentence.right, target, at), loop, place)
        if sentence.right.kind == "call" and sentence.right.text in (*DISTRIBUTIONS, "mvnormal"):
            raise Mistake("misplaced_draw", f"{sentence.right.text} is a distribution", "Write ~ in place of =.")
        self._require_length([sentence.right], target, at)
        value = self.scope.scalar(sentence.right, at)
        if rate:
            return Derivative(target, *split_noise(value), loop, place)
        if not has_noise(value):
            return Assign(target, value, loop, place)
        whole = len(self.by_target[target.variable.name]) == 1 and not (sentence.loop and loop and loop.start != ZERO)
        plain_index = target.indices == ((Symbol(loop.index),) if loop else ())
        if not whole or not plain_index or next(islice(walk(value), _LARGEST_NOISY_LOCAL, None), None):
            hint = "Write `w = noise()` or `w[i] = noise() for i in range(n)`, and scale it where it is used."
            raise Mistake("misplaced_noise", "a local that holds noise must be short and set on one line", hint)
        self.scope.noisy[target.variable] = (loop.index if loop else None, value)
        return None

    def _target(self, name: Node, given: Sequence[Node], sentence: Sentence, is_derivative: bool) -> Variable:
        if name.kind != "name":
            hint = "Put a name there. For the log of a column, use lognormal."
            raise Mistake("bad_target", "only a name or an element can stand on the left", hint, name.column)
        variable = self.scope.variables.get(name.text)
        role = variable.role if variable else Role.LOCAL
        if name.text in RESERVED or role in (Role.PARAMETER, Role.INPUT):
            what = "reserved" if name.text in RESERVED else f"declared under {role}s"
            raise Mistake("bad_target", f"'{name.text}' is {what}, so it cannot be set", "Use another name.")
        if role is Role.OBSERVED and (self.block != "observation" or sentence.sign != "~"):
            hint = f"Write `{name.text} ~ normal(..., sd)` or another distribution, in observation."
            raise Mistake("bad_target", f"'{name.text}' is observed, so it needs a distribution", hint)
        if self.block == "observation" and role is not Role.OBSERVED and (role is Role.STATE or sentence.sign == "~"):
            nearest = did_you_mean(name.text, self._named(Role.OBSERVED)) if role is Role.LOCAL else None
            hint = nearest or "Columns are declared under observed, and states are set in transition."
            raise Mistake("bad_target", f"'{name.text}' is not an observed column", hint)
        if self.block == "dynamics" and is_derivative != (role is Role.STATE):
            if is_derivative:
                hint = did_you_mean(name.text, self._named(Role.STATE)) or "Declare it under states."
                raise Mistake("bad_target", f"'{name.text}' is not a state", hint)
            hint = f"Write d{name.text}/dt = ..., or move the line to transition."
            raise Mistake("bad_target", f"the state '{name.text}' cannot be set in dynamics", hint)
        return variable or Variable(name.text, Role.LOCAL, self._local_shape(name.text, given, sentence))

    def _named(self, role: Role) -> list[str]:
        return [name for name, variable in self.scope.variables.items() if variable.role is role]

    def _local_shape(self, name: str, given: Sequence[Node], sentence: Sentence) -> tuple[int, ...]:
        if not given:
            right = sentence.right
            is_categorical = (right.kind, right.text) == ("call", "categorical")
            length = None if is_categorical else self.scope.length(right)
            return () if length is None else (length,)
        if self._is_free(given[0]) and not sentence.loop:
            return (self._size_from_use(given[0].text, sentence.right, name),)
        size = 0
        for other in self.by_target.get(name, [sentence]):
            # A mistake in a later line is reported when that line is read.
            with suppress(*([] if other is sentence else [Mistake])), ExitStack() as bindings:
                loop = self._explicit_loop(other, bindings)
                for index in _name_and_indices(other.left)[1][:1]:
                    values = Passes.of(loop, self.scope.parameters).value(self.scope.index(index))
                    size = max(
                        size, int(min(values.max(), 2**40)) + 1 if values is not None and values.min() >= 0 else 0
                    )
        if not 0 < size <= limits().states:
            cause = f"the indices of '{name}' must be fixed, from 0 up to the limit of {limits().states:,}"
            raise Mistake("bad_index", cause, f"Write {name}[i] = ... for i in range(n).")
        return (size,)

    def _size_from_use(self, index: str, right: Node, name: str) -> int:
        plain, shifted = set(), set()
        for node in right.walk():
            array, given = _name_and_indices(node)
            variable = self.scope.variables.get(array.text)
            for each, length in zip(given, variable.shape if variable else (), strict=False):
                if each.text == index:
                    plain.add(length)
                elif each.text in ("+", "-") and any(child.text == index for child in each.children):
                    shifted.add(length)
        if len(sizes := plain or shifted) != 1:
            hint = did_you_mean(name, self._named(Role.STATE)) or f"End the line with `for {index} in range(n)`."
            raise Mistake("unknown_size", f"'{name}' is not declared, and its size cannot be told from this line", hint)
        return sizes.pop()

    def _is_free(self, node: Node) -> bool:
        known = node.text in self.scope.variables or node.text in self.scope.indices
        return node.kind == "name" and not known and node.text not in RESERVED

    def _explicit_loop(self, sentence: Sentence, bindings: ExitStack) -> Loop | None:
        if not sentence.loop:
            return None
        loop = self.scope.loop(sentence.loop)
        constant_range(loop)
        bindings.enter_context(self.scope.binding(sentence.loop.text, Symbol(loop.index), sentence.loop.column))
        return loop

    def _addressed(
        self, variable: Variable, given: Sequence[Node], sentence: Sentence, bindings: ExitStack
    ) -> tuple[Element, Loop | None, Expression | None]:
        """The target, its loop, and the element that whole arrays on the right stand for."""
        loop = self._explicit_loop(sentence, bindings)
        if len(given) > len(variable.shape) or (loop and not given):
            form = f"{variable.name}[i]" if variable.shape else variable.name
            raise Mistake("bad_index", f"'{variable.name}' has the wrong number of indices", f"Write {form}.")
        if not variable.shape:
            return Element(variable), None, None
        if given and not loop and given[0].kind == "name" and not self._is_free(given[0]):
            hint = f"Pick another letter for all elements, or write {variable.name}[{given[0].text} + 0] for one."
            raise Mistake("name_taken", f"'{given[0].text}' is in use, so it cannot be an index", hint, given[0].column)
        if loop or (given and not self._is_free(given[0])):
            return Element(variable, (self.scope.index(given[0]),)), loop, None
        loop = Loop(self.scope.new_index(given[0].text if given else "i"), ZERO, Constant(float(variable.size)))
        index = Symbol(loop.index)
        if given:
            bindings.enter_context(self.scope.binding(given[0].text, index))
        return Element(variable, (index,)), loop, None if given else index

    def _require_length(self, nodes: Sequence[Node], target: Element, at: Expression | None) -> None:
        if at is not None and (length := self.scope.common_length(nodes)) not in (None, target.variable.size):
            cause = f"'{target.variable.name}' has {target.variable.size} elements, but the right side has {length}"
            raise Mistake("size_mismatch", cause, "Index both sides, as in y[j] and x[2 * j].")

    def _arguments(self, call: Node, target: Element, at: Expression | None) -> tuple[Expression, ...]:
        name, given = call.text, call.children
        if call.kind != "call" or name not in DISTRIBUTIONS:
            hint = did_you_mean(name, [*DISTRIBUTIONS, "mvnormal"]) if call.kind == "call" else None
            cause = f"'{name}' is not a distribution" if call.kind == "call" else "~ needs a distribution alone"
            hint = hint or f"Use one of {', '.join(DISTRIBUTIONS)} or mvnormal, or = for a plain value."
            raise Mistake("unknown_distribution", cause, hint, call.column)
        if name == "categorical" and len(given) == 1 and (length := self.scope.length(given[0])):
            self.scope.spend(length**2 // 8)  # the time of compiling grows as the square of the outcomes
            return tuple(self.scope.elements(given[0], length))
        if len(given) != len(DISTRIBUTIONS[name].arguments) and not (name == "categorical" and given):
            raise Mistake("bad_arguments", f"{name} is given {len(given)} arguments", f"Write {signature(name)}.")
        self._require_length(given, target, at)
        return tuple(self.scope.scalar(child, at) for child in given)

    def _joint_draw(self, sentence: Sentence, place: Place) -> JointDraw:
        if len(sentence.right.children) != 2 or sentence.loop:
            raise Mistake("bad_arguments", "mvnormal takes two arguments and no loop", "Write x ~ mvnormal(mean, Q).")
        mean, covariance = sentence.right.children
        scale, matrix = self._covariance(covariance)
        size = matrix.shape[0] if isinstance(matrix, Variable) else len(matrix)
        targets = tuple(self._joint_targets(sentence, size))
        square = matrix.shape == (size, size) if isinstance(matrix, Variable) else {len(r) for r in matrix} == {size}
        if len(targets) != size or not square:
            cause = f"mvnormal draws {len(targets)} values here, so its covariance must be square and of that size"
            raise Mistake("size_mismatch", cause, "Put a whole array, or a list such as [a, b], on the left.")
        if size > _LARGEST_JOINT_DRAW:
            cause = f"mvnormal goes past the limit of {_LARGEST_JOINT_DRAW:,} values"
            raise Mistake("limit_exceeded", cause, "Draw a few factors and combine them with sum.")
        statement = JointDraw(targets, tuple(self.scope.elements(mean, size)), scale, matrix, place)
        self.scope.variables |= {target.variable.name: target.variable for target in targets}
        return statement

    def _joint_targets(self, sentence: Sentence, size: int) -> Iterator[Element]:
        listed = sentence.left.kind == "table"
        for node in sentence.left.children if listed else (sentence.left,):
            name, given = _name_and_indices(node)
            variable = self._target(name, (), Sentence(node, "~", name, None), False)
            if name.text not in self.scope.variables and not listed:
                variable = Variable(name.text, Role.LOCAL, (size,))
            if len(given) > len(variable.shape) or any(map(self._is_free, given)):
                raise Mistake("bad_index", "mvnormal sets all its values at once", f"Write {name.text} with no index.")
            if given:
                yield Element(variable, (self.scope.index(given[0]),))
            else:
                yield from (element_at(variable, position) for position in range(variable.size))

    def _covariance(self, node: Node) -> tuple[Expression, Variable | tuple[tuple[Expression, ...], ...]]:
        variable = self.scope.variables.get(node.text) if node.kind == "name" else None
        if variable and len(variable.shape) == 2:
            return ONE, variable
        if node.kind == "table" and all(row.kind == "table" for row in node.children):
            return ONE, tuple(tuple(self.scope.scalar(each) for each in row.children) for row in node.children)
        if node.kind == "operator" and node.text in ("*", "/"):
            table, factor = node.children
            if node.text == "*" and self.scope.length(table) is None:
                table, factor = factor, table
            scale, matrix = self._covariance(table)
            return operate(node.text, scale, self.scope.scalar(factor)), matrix
        if node.kind == "name" and not variable:
            self.scope.scalar(node)
        hint = "Give a parameter that is a list of lists, or a table such as [[a, c], [c, b]], times any number."
        raise Mistake("bad_arguments", "the covariance of mvnormal is not a table", hint, node.column)


def _name_and_indices(node: Node) -> tuple[Node, Sequence[Node]]:
    return (node.children[0], node.children[1:]) if node.kind == "subscript" else (node, ())


def _without_derivative(sentence: Sentence) -> tuple[Node, bool]:
    """`x[i]` and True for `dx[i]/dt` or `d(x[i])/dt`."""
    left = sentence.left
    if (left.kind, left.text, sentence.sign) != ("operator", "/", "=") or left.children[1].text != "dt":
        return left, False
    top = left.children[0]
    if (top.kind, top.text, len(top.children)) == ("call", "d", 1):
        return top.children[0], True
    name, given = _name_and_indices(top)
    if name.kind != "name" or not name.text.startswith("d"):
        raise Mistake("bad_target", "this is not a derivative", "Write dx/dt for a state x.", left.column)
    bare = Node("name", name.text[1:], (), name.column + 1, 1)
    return Node("subscript", "", (bare, *given), top.column, top.depth) if given else bare, True

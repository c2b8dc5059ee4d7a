"""Syntax nodes to expressions: resolves names, and turns whole-array forms into single elements."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count

import numpy as np

from tamis.errors import did_you_mean
from tamis.language.analysis import ZERO, combine, operate, rewrite, substitute, variables_in
from tamis.language.syntax import Mistake, Node
from tamis.language.tree import Constant, Element, Expression, Loop, Operation, Role, Sum, Symbol, Variable
from tamis.language.vocabulary import DISTRIBUTIONS, FUNCTIONS, RESERVED
from tamis.limits import limits

_REDUCTIONS = ("sum", "min", "max")
_MOST_WRITTEN_OUT = 1000  # elements of a `min`, a `max` or a noisy sum, which become one operation each


class Scope:
    """The names that a statement can see, and what reading its expressions has found out."""

    def __init__(self, parameters: Mapping[str, np.ndarray]) -> None:
        self.parameters = parameters
        self.variables = {name: Variable(name, Role.PARAMETER, value.shape) for name, value in parameters.items()}
        self.structural: set[str] = set()
        self.indices: dict[str, Expression] = {}
        # Locals of `dynamics` that hold noise are written out where they are read, so that equations can share it.
        self.noisy: dict[Variable, tuple[str | None, Expression]] = {}
        self.noise_count = 0
        self.noise_loop: Loop | None = None
        self.in_dynamics = False
        self._fresh = count()
        self._operations = 0

    @contextmanager
    def binding(self, name: str, value: Expression, column: int | None = None) -> Iterator[None]:
        if name in self.variables or name in self.indices or name in RESERVED:
            raise Mistake("name_taken", f"'{name}' is in use, so it cannot be an index", "Pick another letter.", column)
        self.indices[name] = value
        try:
            yield
        finally:
            del self.indices[name]

    def spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > (most := limits().operations):
            cause = f"written out, the equations go past the limit of {most:,} operations (TAMIS_MAX_OPERATIONS)"
            raise Mistake("limit_exceeded", cause, "Use array statements and sums, which stay loops.")

    def new_index(self, name: str) -> str:
        """A name that no other loop has, so that expressions can be moved without capture."""
        return f"{name}#{next(self._fresh)}"

    def loop(self, node: Node) -> Loop:
        bounds = [self.index(child) for child in node.children]
        return Loop(self.new_index(node.text), bounds[0] if len(bounds) == 2 else ZERO, bounds[-1])

    def index(self, node: Node) -> Expression:
        """An expression in which plain parameters are fixed, since they shape the compiled code."""

        def fix(part: Expression) -> Expression:
            if isinstance(part, Element) and part.variable.role is Role.PARAMETER:
                self.structural.add(part.variable.name)
                if not part.indices:
                    return Constant(float(self.parameters[part.variable.name]))
            return part

        return rewrite(self.scalar(node), fix)

    def length(self, node: Node) -> int | None:
        """How many elements an array-valued expression has; None for a single number."""
        if node.kind == "table":
            return len(node.children)
        if node.kind in ("name", "subscript"):
            name, *given = node.children or (node,)
            variable = self.variables.get(name.text) if name.kind == "name" else None
            return variable.shape[len(given)] if variable and len(given) < len(variable.shape) else None
        if node.kind == "reduction" or (node.kind == "call" and node.text in _REDUCTIONS and len(node.children) == 1):
            return None
        return self.common_length(node.children)

    def common_length(self, nodes: Sequence[Node]) -> int | None:
        lengths = sorted({length for node in nodes if (length := self.length(node)) is not None})
        if len(lengths) > 1:
            cause = f"arrays of {lengths[0]} and {lengths[1]} elements are mixed"
            raise Mistake("size_mismatch", cause, "Index them, as in x[i].", nodes[0].column)
        return lengths[0] if lengths else None

    def elements(self, node: Node, length: int) -> list[Expression]:
        if self.length(node) not in (None, length):
            cause = f"{length} elements are needed, not {self.length(node)}"
            raise Mistake("size_mismatch", cause, "Make the sizes agree.", node.column)
        return [self.scalar(node, Constant(float(position))) for position in range(length)]

    def scalar(self, node: Node, at: Expression | None = None) -> Expression:
        """The expression of `node`; where it stands for a whole array, its element `at`."""
        self.spend(1)
        found: Expression = getattr(self, f"_{node.kind}")(node, at)
        if isinstance(found, Constant) and not math.isfinite(found.value):
            raise Mistake("not_finite", f"part of it comes to {found.value}", "Check its numbers.", node.column)
        return found

    def _number(self, node: Node, at: Expression | None) -> Expression:
        return Constant(float(node.text))

    def _operator(self, node: Node, at: Expression | None) -> Expression:
        return operate(node.text, *[self.scalar(child, at) for child in node.children])

    def _name(self, node: Node, at: Expression | None) -> Expression:
        if node.text in self.indices:
            return self.indices[node.text]
        if node.text in RESERVED:
            return Constant(math.pi) if node.text == "pi" else Symbol(node.text)
        return self._element(node, [], at)

    def _subscript(self, node: Node, at: Expression | None) -> Expression:
        array, *given = node.children
        indices = [self.index(child) for child in given]
        if array.kind == "table" and len(indices) == 1:
            return self._table(array, indices[0])
        if array.kind != "name":
            raise Mistake("bad_index", "only a name can be indexed", "Give the array a name first.", node.column)
        return self._element(array, indices, at)

    def _table(self, node: Node, at: Expression | None) -> Expression:
        if at is None:
            raise Mistake("size_mismatch", "a list stands where one number is needed", "Index it.", node.column)
        if isinstance(at, Constant) and at.value in range(len(node.children)):
            return self.scalar(node.children[int(at.value)])
        return _pick([self.scalar(child) for child in node.children], at, 0)

    def _element(self, node: Node, indices: list[Expression], at: Expression | None) -> Expression:
        name = node.text
        if name not in self.variables:
            hint = did_you_mean(name, [*self.variables, *self.indices, *RESERVED])
            hint = hint or "Declare it under states, parameters or inputs, or set it on an earlier line of this block."
            raise Mistake("unknown_name", f"'{name}' is not known", hint, node.column)
        variable = self.variables[name]
        if variable.role is Role.OBSERVED:
            hint = "To use a column's value, declare an input and map it to that column in data.columns."
            raise Mistake("observed_read", f"'{name}' is observed, so it may only stand left of ~", hint, node.column)
        if at is not None and len(indices) + 1 == len(variable.shape):
            indices = [*indices, at]
        if len(indices) != len(variable.shape):
            form = name + ("", "[i]", "[i, j]")[len(variable.shape)]
            kind = ("a single number", "an array", "a table")[len(variable.shape)]
            raise Mistake("bad_index", f"'{name}' is {kind}", f"Write {form}.", node.column)
        if variable in self.noisy:
            index, value = self.noisy[variable]
            return substitute(value, index, operate("%", indices[0], Constant(variable.size))) if index else value
        return Element(variable, tuple(indices))

    def _call(self, node: Node, at: Expression | None) -> Expression:
        name, given = node.text, node.children
        if name == "noise":
            return self._noise(node)
        if name in _REDUCTIONS and len(given) == 1:
            return self._over_array(node)
        if name in _REDUCTIONS and given:
            return combine("+" if name == "sum" else name, [self.scalar(child, at) for child in given])
        if name in DISTRIBUTIONS or name == "mvnormal":
            hint = f"Draw on a line of its own, as in `e ~ {name}(...)`, then use e."
            raise Mistake("misplaced_draw", f"{name} is a distribution, which must follow ~", hint, node.column)
        if name not in FUNCTIONS and name not in _REDUCTIONS:
            hint = did_you_mean(name, [*FUNCTIONS, *_REDUCTIONS]) or f"The functions are {', '.join(FUNCTIONS)}."
            hint = f"Write {name}[...] to index it, or {name} * (...)." if name in self.variables else hint
            raise Mistake("unknown_function", f"'{name}' is not a function", hint, node.column)
        if len(given) != (wanted := FUNCTIONS.get(name, 1)):
            cause = f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(given)}"
            raise Mistake("bad_arguments", cause, "Check its commas.", node.column)
        return operate(name, *[self.scalar(child, at) for child in given])

    def _over_array(self, node: Node) -> Expression:
        body = node.children[0]
        if (length := self.length(body)) is None:
            self.scalar(body)
            hint = f"Write {node.text}(x) for an array x, or {node.text}(x[i] for i in range(n))."
            raise Mistake("bad_arguments", f"{node.text} of a single number", hint, node.column)
        if node.text == "sum" and not self.holds_noise(body):
            index = self.new_index("k")
            return Sum(Loop(index, ZERO, Constant(float(length))), self.scalar(body, Symbol(index)))
        _require_few(length, node)
        return combine("+" if node.text == "sum" else node.text, self.elements(body, length))

    def _reduction(self, node: Node, at: Expression | None) -> Expression:
        body, over = node.children
        if node.text not in _REDUCTIONS:
            raise Mistake("syntax", f"{node.text} cannot take a loop", "Only sum, min and max can.", node.column)
        loop = self.loop(over)
        if node.text == "sum" and not self.holds_noise(body):
            with self.binding(over.text, Symbol(loop.index), over.column):
                return Sum(loop, self.scalar(body))
        terms = []
        for value in _require_few(constant_range(loop), node):
            with self.binding(over.text, Constant(float(value)), over.column):
                terms.append(self.scalar(body))
        return combine("+" if node.text == "sum" else node.text, terms)

    def _noise(self, node: Node) -> Expression:
        if not self.in_dynamics or node.children:
            hint = "Write `dx/dt = ... + scale * noise()` in dynamics; elsewhere draw with ~."
            raise Mistake("misplaced_noise", "noise() takes no argument and belongs in dynamics", hint, node.column)
        source: Expression = Constant(float(self.noise_count))
        if loop := self.noise_loop:
            source = operate("+", Symbol(loop.index), operate("-", source, loop.start))
        self.noise_count += len(constant_range(loop)) if loop else 1
        return Operation("noise", (source,))

    def holds_noise(self, node: Node) -> bool:
        return any(
            (part.kind, part.text) == ("call", "noise") or self.variables.get(part.text) in self.noisy
            for part in node.walk()
        )

    def formula(self, node: Node) -> Expression:
        """An expression in parameters alone. They become fixed, since a fit would not recompute it."""
        expression = self.scalar(node)
        self.structural |= {variable.name for variable in variables_in(expression)}
        return expression


def constant_range(loop: Loop) -> range:
    match loop.start, loop.stop:
        case Constant(start), Constant(stop) if start % 1 == 0 == stop % 1 and -(2**40) < start < stop < 2**40:
            return range(int(start), int(stop))
    raise Mistake("bad_range", "this range must be fixed, whole and not empty", "Use numbers or plain parameters.")


def _require_few(values: range | int, node: Node) -> range:
    values = range(values) if isinstance(values, int) else values
    if len(values) > _MOST_WRITTEN_OUT:
        cause = f"this {node.text} goes past the limit of {_MOST_WRITTEN_OUT:,} terms"
        raise Mistake("limit_exceeded", cause, "Split it into parts.", node.column)
    return values


def _pick(items: Sequence[Expression], at: Expression, first: int) -> Expression:
    """Item `at` of a list, by halving; NaN when there is no such item."""
    if len(items) == 1:
        return operate("if", operate("==", at, Constant(float(first))), items[0], Constant(math.nan))
    half = len(items) // 2
    is_early = operate("<", at, Constant(float(first + half)))
    return operate("if", is_early, _pick(items[:half], at, first), _pick(items[half:], at, first + half))

"""Text to syntax nodes. The text is parsed by the grammar below, and never evaluated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, UnexpectedToken, v_args

from tamis.limits import limits

KEYWORDS = frozenset({"and", "or", "not", "if", "else", "for", "in"})
NAME_PATTERN = r"[^\W\d]\w*"

_GRAMMAR = rf"""
statement: value (EQUALS | TILDE) value loop?
formula: value
loop: "for" NAME "in" postfix

?value: either | either "if" either "else" value -> choice
?either: both (OR both)*
?both: negation (AND negation)*
?negation: comparison | NOT negation -> unary
?comparison: terms (COMPARE terms)*
?terms: factors ((PLUS | MINUS) factors)*
?factors: signed (TIMES signed)*
?signed: power | (PLUS | MINUS) signed -> unary
?power: postfix (POWER signed)?
?postfix: NUMBER -> number
    | NAME -> name
    | "(" value ")"
    | "[" items "]" -> table
    | NAME "(" items? ")" -> call
    | NAME "(" value loop ")" -> reduction
    | postfix "[" items "]" -> subscript
items: value ("," value)* ","?

OR: "or"
AND: "and"
NOT: "not"
EQUALS: "="
TILDE: "~"
PLUS: "+"
MINUS: "-"
POWER.2: "**" | "^"
TIMES: "*" | "/" | "%"
COMPARE.2: "<=" | ">=" | "==" | "!=" | "<" | ">"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /{NAME_PATTERN}/
%ignore /\s+/
"""

# What word processors and papers put in place of the ASCII signs.
_TYPOGRAPHY = str.maketrans("−–×·∗∼\ufeff\u200b", "--***~  ")
_LONGEST_CHAIN = 16
_HINTS = {
    ".": "There are no attributes: write a plain name, or an element such as x[0].",
    "@": "Write a matrix product as sum(A[i, j] * x[j] for j in range(n)).",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not', or != for 'differs from'.",
    "'": "Write a derivative as dx/dt = ...",
    "{": "Use round brackets.",
    ":": "There are no slices: use an index, as in x[i].",
    "=": "Give arguments by position, compare with ==, and write x = x + 1 in full.",
}


class Mistake(Exception):
    """A fault within one statement; the checker adds the block and the line."""

    def __init__(self, code: str, cause: str, suggestion: str | None = None, column: int | None = None) -> None:
        super().__init__(cause)
        self.code, self.cause, self.suggestion, self.column = code, cause, suggestion, column


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, operator, call, reduction, subscript, table or loop."""

    kind: str
    text: str
    children: tuple[Node, ...]
    column: int
    depth: int

    def walk(self) -> Iterator[Node]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.children)


@dataclass(frozen=True)
class Sentence:
    left: Node
    sign: str
    right: Node
    loop: Node | None


def _node(kind: str, text: str, children: tuple[Node, ...], column: int | None) -> Node:
    depth = 1 + max((child.depth for child in children), default=0)
    if depth > 2 * limits().nesting:
        raise _too_deep(column)
    return Node(kind, str(text), children, column or 1, depth)


def _too_deep(column: int | None) -> Mistake:
    cause = f"it is nested past the limit of {limits().nesting} levels (TAMIS_MAX_NESTING)"
    return Mistake("limit_exceeded", cause, "Give its parts names on lines of their own.", column)


def _chain(*parts: Node | Token) -> Node:
    """Left to right; a long sum is halved instead, which keeps its tree shallow."""
    middle = len(parts) // 2 | 1
    if len(parts) > 2 * _LONGEST_CHAIN and (sign := parts[middle]) in ("+", "-"):
        flipped = {"+": "-", "-": "+"} if sign == "-" else {}
        rest = [flipped.get(part, part) if isinstance(part, str) else part for part in parts[middle + 1 :]]
        parts = (_chain(*parts[:middle]), sign, _chain(*rest))  # type: ignore[arg-type]
    node = parts[0]
    assert isinstance(node, Node)
    for operator, right in zip(parts[1::2], parts[2::2], strict=True):
        assert isinstance(operator, str) and isinstance(right, Node)
        node = _node("operator", "**" if operator == "^" else operator, (node, right), node.column)
    return node


@v_args(inline=True)
class _Builder(Transformer):
    either = both = terms = factors = power = staticmethod(_chain)

    def comparison(self, *parts: Node | Token) -> Node:
        """`a < b < c` means `a < b and b < c`."""
        node = _chain(*parts[:3])
        for start in range(2, len(parts) - 1, 2):
            node = _node("operator", "and", (node, _chain(*parts[start : start + 3])), node.column)
        return node

    def unary(self, sign: Token, operand: Node) -> Node:
        return operand if sign == "+" else _node("operator", "neg" if sign == "-" else "not", (operand,), sign.column)

    def choice(self, then: Node, condition: Node, otherwise: Node) -> Node:
        return _node("operator", "if", (condition, then, otherwise), then.column)

    def number(self, token: Token) -> Node:
        return _node("number", token, (), token.column)

    def name(self, token: Token) -> Node:
        return _node("name", token, (), token.column)

    def items(self, *values: Node) -> tuple[Node, ...]:
        return values

    def table(self, items: tuple[Node, ...]) -> Node:
        return _node("table", "", items, items[0].column)

    def call(self, name: Token, items: tuple[Node, ...] = ()) -> Node:
        return _node("call", name, items, name.column)

    def reduction(self, name: Token, body: Node, loop: Node) -> Node:
        return _node("reduction", name, (body, loop), name.column)

    def subscript(self, array: Node, items: tuple[Node, ...]) -> Node:
        before = array.children if array.kind == "subscript" else (array,)
        return _node("subscript", "", (*before, *items), array.column)

    def loop(self, index: Token, over: Node) -> Node:
        if (over.kind, over.text) != ("call", "range") or len(over.children) not in (1, 2):
            raise Mistake("syntax", "a loop runs over range(stop) or range(start, stop)", None, over.column)
        return _node("loop", index, over.children, index.column)

    def statement(self, left: Node, sign: Token, right: Node, loop: Node | None = None) -> Sentence:
        return Sentence(left, str(sign), right, loop)

    def formula(self, value: Node) -> Node:
        return value


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", start=["statement", "formula"], transformer=_Builder())


def split_statements(block: str) -> Iterator[tuple[int, str]]:
    """Each statement with its line number. One goes on over a line's end while a bracket is open."""
    pending, first, open_brackets = [], 0, 0
    for number, line in enumerate(block.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        code = line.partition("#")[0].translate(_TYPOGRAPHY)
        first = first or number
        pending.append(code)
        open_brackets += sum(map(code.count, "([")) - sum(map(code.count, ")]"))
        if open_brackets <= 0:
            yield from ((first, part) for part in " ".join(pending).split(";") if part.strip())
            pending, first, open_brackets = [], 0, 0
    if pending:
        yield first, pending[0]


def parse_statement(text: str) -> Sentence:
    return _parse(text, "statement")  # type: ignore[return-value]


def parse_formula(text: str) -> Node:
    return _parse(text.translate(_TYPOGRAPHY), "formula")  # type: ignore[return-value]


def _parse(text: str, start: str) -> object:
    opened: list[int] = []
    for column, character in enumerate(text, 1):
        if character in "([":
            opened.append(column)
            if len(opened) > limits().nesting:
                raise _too_deep(column)
        elif character in ")]":
            if not opened:
                raise Mistake("syntax", f"this '{character}' closes nothing", "Remove it, or open it.", column)
            opened.pop()
    if opened:
        raise Mistake("syntax", f"this '{text[opened[-1] - 1]}' is never closed", "Close the bracket.", opened[-1])
    try:
        return _parser().parse(text, start=start)
    except UnexpectedInput as problem:
        raise _explain(problem, text) from None


def _explain(problem: UnexpectedInput, text: str) -> Mistake:
    if isinstance(problem, UnexpectedCharacters):
        cause = f"{problem.char!r} has no meaning here"
        return Mistake("syntax", cause, _HINTS.get(problem.char, "Remove it."), problem.column)
    assert isinstance(problem, UnexpectedToken)
    token = problem.token
    if token.type == "$END":
        has_sign = "=" in text or "~" in text
        hint = "Complete it; to go on to the next line, keep a bracket open." if has_sign else None
        return Mistake("syntax", "it ends too early", hint or "Write `x = ...` or `x ~ ...`.", len(text.rstrip()))
    missing_operator = token.type in ("NAME", "NUMBER", "LPAR")
    hint = "An operator is missing: write 2 * x, not 2x." if missing_operator else _HINTS.get(token)
    return Mistake(
        "syntax", f"'{token[:40]}' is not expected here", hint or "Check what stands before it.", token.column
    )

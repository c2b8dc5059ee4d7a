"""Pydantic's errors as located, plain sentences."""

import reprlib
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from tamis.errors import Problem, SpecError, did_you_mean
from tamis.spec.loading.documents import KeyPath, dotted
from tamis.spec.loading.merging import METHODS

_MOST_PROBLEMS = 20
_KINDS = {int: "a whole number", float: "a number", str: "text", bool: "true or false", list: "a list"}
_PLURALS = {"a whole number": "whole numbers", "a number": "numbers"}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxlist, _SHORT.maxdict, _SHORT.maxstring = 2, 4, 3, 60


def validation_error(
    error: ValidationError, model: type[BaseModel], lines: Mapping[KeyPath, int] | None = None
) -> SpecError:
    """One problem for each mistake that validating `model` found. `lines` holds the line of each key."""
    by_union: dict[KeyPath, list[_Mistake]] = {}
    for detail in error.errors(include_url=False)[:2000]:
        mistake = _Mistake(detail, model)
        by_union.setdefault(mistake.path if mistake.union is None else mistake.union, []).append(mistake)
    # Of a union's members, the one that got furthest is the one that the user meant.
    chosen = [max(group, key=_Mistake.progress) for group in by_union.values()]
    # A misspelt key explains the absence of the right one.
    offered = {(*each.path[:-1], each.nearest_key()) for each in chosen if each.kind == "extra_forbidden"}
    chosen = [each for each in chosen if not (each.kind == "missing" and each.path in offered)]
    chosen.sort(key=lambda each: each.kind != "extra_forbidden")
    problems = [each.problem(lines or {}) for each in chosen[:_MOST_PROBLEMS]]
    return SpecError(problems[0].code, "\n".join(each.message for each in problems), problems)


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    return [each for each in _members(annotation) if isinstance(each, type) and issubclass(each, BaseModel)]


def _members(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [member for each in get_args(annotation) for member in _members(each)]
    return [] if annotation is NoneType else [annotation]


def _described(annotation: Any) -> str:
    """What a value of this type looks like, in words."""
    kinds = []
    for member in _members(annotation):
        origin, arguments = get_origin(member) or member, get_args(member)
        if origin is Literal:
            kinds += [repr(each) for each in arguments]
        elif origin is tuple:
            kinds.append(f"a list of {len(arguments)} numbers")
        elif origin is list and arguments and _described(arguments[0]) in _PLURALS:
            kinds.append(f"a list of {_PLURALS[_described(arguments[0])]}")
        elif origin is list and arguments and get_origin(_members(arguments[0])[0]) is list:
            kinds.append("a list of lists")
        else:
            kinds.append(_KINDS.get(origin, "a mapping of keys"))
    *others, last = dict.fromkeys(kinds) or ["a value"]
    return f"{', '.join(others)} or {last}" if others else last


def _homes(key: str, section: type[BaseModel], path: KeyPath = ()) -> Iterator[str]:
    """The places where `key` is known."""
    if key in section.model_fields:
        yield dotted((*path, key))
    for name, field in section.model_fields.items():
        for inner in sections_in(field.annotation) if len(path) < 3 else []:
            yield from _homes(key, inner, (*path, name))


class _Mistake:
    """One of pydantic's errors, followed down the annotations to part real keys from the labels of union members."""

    def __init__(self, detail: Any, model: type[BaseModel]) -> None:
        self.detail, self.kind, self.model = detail, detail["type"], model
        self.path: KeyPath = ()
        self.union: KeyPath | None = None  # the path of the first union on the way
        self.expected: Any = model
        self.section = model
        members = [model]
        for step in detail["loc"]:
            if step == "[key]":
                break
            if len(members) > 1:
                members = self._member_labelled(str(step), members)
                continue
            self.path = (*self.path, step)
            self.expected = self._within(members[0], step)
            members = _members(self.expected) or [Any]
        if self.kind == "missing" and isinstance(self.path[-1], int):
            self.path, self.kind = self.path[:-1], "too_short"
            self.expected = self.outer

    def _member_labelled(self, label: str, members: list[Any]) -> list[Any]:
        if METHODS.get(label) in members:
            return [METHODS[label]]
        self.union = self.path if self.union is None else self.union
        fitting = [each for each in members if getattr(get_origin(each) or each, "__name__", "?") in label]
        fitting = [each for each in fitting if get_origin(each) or sections_in(each)] or fitting
        depth = label.count("list[")
        return sorted(fitting, key=lambda each: abs(str(each).count("list[") - depth))[:1] or [Any]

    def _within(self, outer: Any, step: str | int) -> Any:
        self.outer = outer
        if sections_in(outer):
            self.section = outer
            return field.annotation if (field := outer.model_fields.get(step)) else Any
        arguments = get_args(outer)
        if get_origin(outer) is tuple and isinstance(step, int) and step < len(arguments):
            return arguments[step]
        return arguments[-1] if arguments else Any

    def progress(self) -> tuple[bool, int, bool]:
        is_shape = self.kind.endswith(("_type", "_parsing"))
        return not is_shape, len(self.path) - (self.kind == "list_type"), self.kind == "extra_forbidden"

    def nearest_key(self) -> str | None:
        question = did_you_mean(str(self.path[-1]), self._known_keys())
        return question.split("'")[1] if question else None

    def _known_keys(self) -> list[str]:
        return [*self.section.model_fields, *(["preset"] if self.section.__name__ == "Spec" else [])]

    def problem(self, lines: Mapping[KeyPath, int]) -> Problem:
        path = (*self.path, "method") if self.kind.startswith("union_tag") else self.path
        code, cause, suggestion = self._cause()
        line = next((lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines), None)
        place = (dotted(path) or "The spec") + (f" (line {line})" if line else "")
        message = " ".join(filter(None, [f"{place}: {cause}.", suggestion]))
        message = message.encode(errors="backslashreplace").decode().replace("\0", "\\0")
        return Problem(code, message, dotted(path) or None, line, None, suggestion)

    def _cause(self) -> tuple[str, str, str | None]:
        value, context = self.detail["input"], self.detail.get("ctx", {})
        shown = str(value).lower() if isinstance(value, bool) else "null" if value is None else _SHORT.repr(value)
        if self.kind == "extra_forbidden":
            return "unknown_key", *self._unknown_key()
        if self.kind == "missing":
            hint = "Give one, or name a `preset`." if self.path[-1] == "model" else None
            return "missing_key", "this key is required", hint
        if self.kind == "union_tag_invalid":
            hint = f"{did_you_mean(context['tag'], METHODS) or ''} The methods are {', '.join(METHODS)}."
            return "unknown_method", f"there is no method {_SHORT.repr(context['tag'])}", hint.strip()
        if self.kind in ("value_error", "assertion_error"):
            return "bad_value", str(context["error"]).rstrip("."), None
        if self.kind == "finite_number":
            return "bad_value", f"a finite number is needed, not {shown}", None
        for name, words in _BOUNDS.items():
            if name in context:
                return "bad_value", f"must be {words} {context[name]:g}, not {shown}", None
        if self.kind == "literal_error":
            choices = [str(each) for member in _members(self.expected) for each in get_args(member)]
            return "bad_value", f"must be {context['expected']}, not {shown}", did_you_mean(str(value), choices)
        is_tuple = any(get_origin(each) is tuple for each in _members(self.expected))
        if self.kind.endswith(("_type", "_parsing", "_from_float")) or (is_tuple and self.kind.startswith("too_")):
            return "bad_value", f"{_described(self.expected)} is needed, not {shown}", self._advice(value)
        return "bad_value", self.detail["msg"][0].lower() + self.detail["msg"][1:], None

    def _advice(self, value: Any) -> str | None:
        if self.kind == "string_type" and isinstance(value, int | float):
            return "Put it in quotes."
        if isinstance(value, str) and "," in value and value.replace(",", "").replace(".", "").isdigit():
            return "Write numbers with a decimal point and no thousands separator."
        return None

    def _unknown_key(self) -> tuple[str, str | None]:
        key = str(self.path[-1])
        method = next((name for name, each in METHODS.items() if each is self.section), None)
        takers = [name for name, each in METHODS.items() if key in each.model_fields]
        if method and takers:
            return f"the {method} method does not take this key", f"It belongs to {', '.join(takers)}."
        homes = list(dict.fromkeys(_homes(key, self.model)))
        nearest = " or ".join(map(repr, homes))
        hint = f"Did you mean {nearest}?" if 0 < len(homes) < 3 else did_you_mean(key, self._known_keys())
        if key.isdigit() and self.detail["input"] is None:
            hint = "Write numbers with a decimal point and no thousands separator."
        elif ":" in key or "=" in key:
            hint = "Write a key, a colon, a space and then the value."
        return "unknown key", hint or f"The keys here are {', '.join(self._known_keys())}."

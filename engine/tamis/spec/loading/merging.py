"""One spec laid over another: presets, and dotted overrides."""

import re
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationError

from tamis.errors import SpecError
from tamis.limits import limits
from tamis.spec.data import SOURCES
from tamis.spec.filter import FilterSpec

METHODS = {get_args(each.model_fields["method"].annotation)[0]: each for each in get_args(FilterSpec)}

# Setting one key of a group takes the place of the others.
_ALTERNATIVES: dict[str, list[tuple[str, ...]]] = {
    "data": [SOURCES],
    "filter": [("points", "particles"), ("block_size", "blocks")],
}


def merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`over` laid on `base`. A filter that names a method, or data that names a source, replaces the one below."""
    merged = dict(base)
    for section, value in over.items():
        named = {"filter": ("method",), "data": SOURCES}.get(section, ())
        if isinstance(value, Mapping) and any(value.get(key) is not None for key in named):
            merged[section] = value
        elif isinstance(value, Mapping) and isinstance(below := base.get(section), Mapping):
            merged[section] = _laid_over(_displaced(section, below, value), value)
        else:
            merged[section] = value
    return _copied(merged)


def apply_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with each dotted key set, such as `{"filter.particles": 1000}`.

    A new `filter.method` keeps those of the old method's keys that it takes too. A new source of data
    takes the old one's place, and keeps the keys that say how to read it.
    """
    changed = _copied(document)
    # The method goes first, so that the keys given with it are never taken for the old method's.
    for key, value in sorted(overrides.items(), key=lambda pair: (pair[0] != "filter", pair[0] != "filter.method")):
        section, *path = _steps(key)
        if not path:
            changed = merge(changed, {section: value})
            continue
        below = changed.get(section)
        if isinstance(below, dict):
            if key == "filter.method" and value != below.get("method", "global"):
                below = _kept_by(value, below)
            below = _displaced(section, below, {path[0]: value})
            if key == "data.inline":
                below.pop("inline", None)
        changed[section] = _with_value(below, path, _copied(value), key)
    return changed


def _steps(key: str) -> list[str]:
    steps = str(key).strip().split(".")
    if steps[:2] in (["data", "where"], ["data", "inline"]) and len(steps) > 3:
        steps[2:] = [".".join(steps[2:])]  # a header may hold dots
    if not all(steps):
        raise SpecError("bad_override", f"{key!r} is not a key such as filter.particles.", key=key)
    limits().enforce("nesting", len(steps), "The nesting of an override")
    return steps


def _with_value(below: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return _laid_over(below, value)
    step, *rest = path
    if isinstance(below, list) and re.fullmatch("[0-9]{1,9}", step) and int(step) < len(below):
        below[int(step)] = _with_value(below[int(step)], rest, value, key)
        return below
    if below is not None and not isinstance(below, dict):
        raise SpecError("bad_override", f"{key} cannot be set: there is no '{step}' within that value.", key=key)
    below = below or {}
    return below | {step: _with_value(below.get(step), rest, value, key)}


def _kept_by(method: Any, options: dict[str, Any]) -> dict[str, Any]:
    def is_taken(key: str) -> bool:
        try:
            METHODS[method].model_validate({key: options[key], "method": method})
        except ValidationError:
            return False
        return True

    if not isinstance(method, str) or method not in METHODS:
        return options
    # A misspelt key belongs to no method, and stays to be reported.
    known = {key for each in METHODS.values() for key in each.model_fields}
    return {key: value for key, value in options.items() if key not in known or is_taken(key)}


def _displaced(section: str, below: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    groups = _ALTERNATIVES.get(section, [])
    gone = {other for group in groups for key in group if over.get(key) is not None for other in group if other != key}
    return {key: value for key, value in below.items() if key not in gone}


def _laid_over(below: Any, over: Any) -> Any:
    if not (isinstance(below, Mapping) and isinstance(over, Mapping) and over):
        return over
    return {**below, **{key: _laid_over(below.get(key), value) for key, value in over.items()}}


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_copied(each) if isinstance(each, list | dict) else each for each in value]
    return value

"""JSON or YAML text to plain Python values."""

import json
import math
import re
from contextlib import suppress
from typing import Any

from tamis.data.encoding import decode
from tamis.errors import DataError, Problem, SpecError
from tamis.limits import limits

KeyPath = tuple[str | int, ...]

_LOCATABLE_CHARACTERS = 1_000_000  # beyond this, finding a line in JSON is not worth a second, slower parse
_FENCE = re.compile(r"^```\w*[ \r]*$", re.MULTILINE)  # comes along when a spec is copied from a page
_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


class Document(dict[str, Any]):
    """A parsed spec that remembers its text, so that a mistake can be given a line."""

    text = ""

    def lines(self) -> dict[KeyPath, int]:
        from tamis.spec.loading.yaml_values import read_yaml

        if len(self.text) <= _LOCATABLE_CHARACTERS:
            with suppress(SpecError):
                return read_yaml(self.text)[1]
        return {}


def syntax_error(cause: str, line: int | None = None, column: int | None = None, code: str = "bad_syntax") -> SpecError:
    message = f"Line {line} of the spec: {cause}" if line else cause[0].upper() + cause[1:]
    return SpecError(code, message, [Problem(code, message, None, line, column)])


def parse_document(text: str | bytes) -> dict[str, Any]:
    """The mapping that `text` holds, as JSON or as YAML 1.2."""
    limits().enforce("spec_bytes", len(text), "The size of the spec")
    if isinstance(text, bytes):
        try:
            text = decode(text)
        except DataError:
            raise syntax_error("the spec is not text. It must be YAML or JSON.") from None
    text = _FENCE.sub("", text.lstrip("\ufeff"))
    value = _parse(text)
    if value is None:
        raise syntax_error("the spec is empty. It needs a `model`, or a `preset`.", code="empty_spec")
    if not isinstance(value, dict):
        raise syntax_error("a spec is a mapping of keys such as `model:` and `data:`, in YAML or JSON.")
    document = Document(value)
    document.text = text
    return document


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value of `filter.particles=1000`."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise SpecError("bad_override", f"{text[:80]!r} is not a setting such as filter.particles=1000.")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """The right side of `--set key=value`: a YAML value, or else the text itself."""
    try:
        value = _parse(text)
    except SpecError:
        return text
    is_prose = isinstance(value, dict) and not text.lstrip().startswith("{")
    return text if is_prose or (isinstance(value, str) and text.lstrip()[:1] not in "\"'") else value


def _parse(text: str) -> Any:
    json_mistake = None
    if text.lstrip().startswith(("{", "//")) and "//" in text:
        text = _COMMENT.sub("", text)
    if re.match(r'\s*(\{\s*["}]|\[)', text):
        try:
            return _settled(_read_json(text), ())
        except json.JSONDecodeError as mistake:
            json_mistake = syntax_error(f"this is not valid JSON: {mistake.msg}.", mistake.lineno, mistake.colno)
            if len(text) > _LOCATABLE_CHARACTERS:
                raise json_mistake from None
    from tamis.spec.loading.yaml_values import read_yaml

    try:
        return _settled(read_yaml(text)[0], ())
    except SpecError as mistake:
        raise (json_mistake if json_mistake and mistake.code == "bad_syntax" else mistake) from None


def _read_json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                if len(text) <= _LOCATABLE_CHARACTERS:
                    _raise_duplicate_with_lines(text)
                raise syntax_error(f"the key {key[:80]!r} is given twice. Keep one.", code="duplicate_key")
            mapping[key] = value
        return mapping

    try:
        value = json.loads(text, object_pairs_hook=unique, strict=False)
        if _SURROGATE.search(text):
            json.dumps(value, ensure_ascii=False).encode()
    except json.JSONDecodeError:
        raise
    except RecursionError:
        limits().enforce("nesting", math.inf, "The nesting of the spec")
    except UnicodeError:
        raise syntax_error("the spec holds half of a Unicode surrogate pair, which is not a character.") from None
    except ValueError:
        raise syntax_error("the spec holds a number with too many digits.") from None
    return value


def _raise_duplicate_with_lines(text: str) -> None:
    from tamis.spec.loading.yaml_values import read_yaml

    try:
        read_yaml(text)
    except SpecError as mistake:
        if mistake.code == "duplicate_key":
            raise


def _settled(value: Any, path: KeyPath) -> Any:
    """Refuse deep nesting, NaN and infinity; but NaN among inline data is a missing value."""
    if isinstance(value, dict | list):
        limits().enforce("nesting", len(path), "The nesting of the spec")
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(each, dict | list) or (type(each) is float and each - each != 0):
                value[key] = _settled(each, (*path, key))
    elif isinstance(value, float) and not math.isfinite(value):
        if "inline" in path and math.isnan(value):
            return None
        place = dotted(path)
        raise SpecError("not_finite", f"{place or 'The spec'}: a finite number is needed, not {value}.", key=place)
    return value


def dotted(path: KeyPath) -> str:
    """A path as the user would write it: `output.quantiles[1]`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in path).removeprefix(".")

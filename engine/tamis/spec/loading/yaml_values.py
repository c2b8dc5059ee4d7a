"""Values from the YAML parser's events, by the 1.2 core schema.

Building them here, and not in the library's loader, bounds aliases and nesting while the text is still being read,
keeps each key's line, and leaves dates and keys as text.
"""

import copy
import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from tamis.errors import SpecError
from tamis.limits import limits
from tamis.spec.loading.documents import KeyPath, dotted, syntax_error

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}|0x[0-9a-fA-F]{1,200}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)
_INDENT = re.compile(r"^[ \t\u00a0\u3000]+", re.MULTILINE)
_AFTER_KEY = re.compile(r"(\w:|,)[\u00a0\u3000]")
_STANDARD_TAG = re.compile(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)")
_ALIASED_CHARACTERS = 2**22


def read_yaml(text: str) -> tuple[Any, dict[KeyPath, int]]:
    """The value of `text`, and the line of each key."""
    text = _with_plain_spaces(text)
    try:
        builder = _Builder(iter(YAML(typ="safe").parse(text)))
        return builder.document(), builder.lines
    except MarkedYAMLError as mistake:
        raise _explained(mistake, text) from None
    except (YAMLError, ValueError, OverflowError, AssertionError) as mistake:
        raise syntax_error(f"the spec is not valid YAML: {str(mistake).splitlines()[0]}.") from None


def _with_plain_spaces(text: str) -> str:
    """YAML indents with spaces alone, but editors put tabs there and web pages put no-break spaces."""
    text = _AFTER_KEY.sub(r"\1 ", text)
    level = min(map(len, re.findall(r"^ +(?=[^\s#])", text, re.MULTILINE)), default=2)
    return _INDENT.sub(lambda indent: re.sub("[\u00a0\u3000]", " ", indent[0]).expandtabs(min(level, 8)), text)


def _explained(mistake: MarkedYAMLError, text: str) -> SpecError:
    mark = mistake.problem_mark or mistake.context_mark
    lines = text.splitlines() or [""]
    number = min(mark.line, len(lines) - 1)
    cause = f"this is not valid YAML: {mistake.problem}"
    if mistake.context and mistake.context_mark and mistake.context_mark.line != number:
        cause += f" ({mistake.context} from line {mistake.context_mark.line + 1})"
    if array := re.search(r"[\[{,:]\s*(\w{1,80}\[\w{1,80}\])", lines[number][:2000]):
        cause += f'. Inside brackets or braces, put an array\'s name in quotes: "{array[1]}"'
    elif "mapping values" in str(mistake.problem):
        cause += ". Check the indentation, and put text that holds ': ' in quotes"
    return syntax_error(cause + ".", number + 1, mark.column + 1)


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text, 16 if "x" in text else 10)
    if _FLOAT.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text) if len(text) < 6 else text


class _Builder:
    def __init__(self, stream: Iterator[Any]) -> None:
        self.stream = stream
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.aliases = 0
        self.size = 0  # roughly in characters, with aliases written out
        self.aliased_size = 0

    def document(self) -> Any:
        found = None
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                value = self.value(next(self.stream), ())
                if found is not None and value is not None:
                    raise syntax_error("a second document starts here; a spec is one.", event.start_mark.line + 1)
                found = found if value is None else value
        return found

    def value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, events.AliasEvent):
            return self.alias(event)
        if event.tag and not _STANDARD_TAG.fullmatch(str(event.tag)):
            raise syntax_error(f"the tag {str(event.tag)[:80]!r} has no meaning here.", event.start_mark.line + 1)
        size_before = self.size
        self.size += 8
        if isinstance(event, events.ScalarEvent):
            self.size += len(event.value)
            is_text = str(event.tag).endswith(("str", "!")) if event.tag else event.style
            found = event.value if is_text else _scalar(event.value)
        else:
            limits().enforce("nesting", len(path), "The nesting of the spec")
            found = self.mapping(path) if isinstance(event, events.MappingStartEvent) else self.sequence(path)
        if event.anchor:
            self.anchors[event.anchor] = (found, self.size - size_before)
        return found

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            cause = f"*{event.anchor[:80]} refers to nothing above it. Put text that starts with * in quotes."
            raise syntax_error(cause, event.start_mark.line + 1)
        found, size = self.anchors[event.anchor]
        self.aliases += 1
        self.size += size
        self.aliased_size += size
        limits().enforce("yaml_aliases", self.aliases, "The number of YAML aliases")
        if self.aliased_size > _ALIASED_CHARACTERS:
            cause = f"aliases expand past the limit of {_ALIASED_CHARACTERS:,} characters."
            raise syntax_error(cause, event.start_mark.line + 1, code="limit_exceeded")
        return copy.deepcopy(found)

    def sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            items.append(self.value(event, (*path, len(items))))
        return items

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        found: dict[str, Any] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise syntax_error("a key must be plain text.", line)
            here = (*path, event.value)
            if event.value in found:
                cause = f"the key '{dotted(here)}' is given twice, here and on line {self.lines[here]}. Keep one."
                raise syntax_error(cause, line, code="duplicate_key")
            self.lines[here] = line
            self.size += len(event.value)
            found[event.value] = self.value(next(self.stream), here)
        if "<<" in found:
            inherited = found.pop("<<")
            for base in inherited if isinstance(inherited, list) else [inherited]:
                if not isinstance(base, dict):
                    raise syntax_error("`<<` merges a mapping.", self.lines[(*path, "<<")])
                found = base | found
        return found

"""JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from tamis.data.columns import Request, bare
from tamis.data.formats.delimited import numbered_lines
from tamis.data.formats.memory import from_columns, from_rows
from tamis.data.table import Table, quoted
from tamis.errors import DataError

_ASIDE = re.compile(r"^[ \t]*(```|//|#).*", re.MULTILINE)  # a comment, or the fence of a code block


def looks_like_json(start: str) -> bool:
    return (
        re.match(r'\s*(\{\s*["}]|\[\s*([\[{"\]]|(-?[\d.eE+-]+|null|NaN)\s*[,\]]))', _ASIDE.sub("", start)) is not None
    )


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {quoted(key)} is given twice in one object")
            seen.add(key)
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_unique, strict=False)


def read_json(text: IO[str], label: str, request: Request) -> Table:
    try:
        if _is_one_value_a_line(text):
            return from_rows(_lines(text, label), label, "jsonl")
        return _table(_decoded(_ASIDE.sub("", text.read()), label, 1), label, request)
    except RecursionError:
        raise DataError("limit_exceeded", f"data: {label} is nested too deeply to be a table.", key="data") from None


def _is_one_value_a_line(text: IO[str]) -> bool:
    lines = [line for line in text.read(2**22).split("\n", 50) if line.strip() and not _ASIDE.match(line)]
    text.seek(0)
    try:
        return len(lines) > 1 and isinstance(json.loads(lines[0]), dict | list)
    except ValueError:
        return False


def _lines(text: IO[str], label: str) -> Iterator[Any]:
    for number, line in numbered_lines(text, label):
        if line.strip() and not _ASIDE.match(line):
            yield _decoded(line, label, number)


def _decoded(text: str, label: str, first_line: int) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as mistake:
        place = f"{label}, line {first_line + mistake.lineno - 1}, character {mistake.colno}"
        raise DataError("bad_json", f"{place}: this is not valid JSON: {mistake.msg}.", key="data") from None
    except ValueError as mistake:
        place = label if "\n" in text else f"{label}, line {first_line}"
        raise DataError("bad_json", f"{place}: {str(mistake)[:200]}.", key="data") from None


def _table(value: Any, label: str, request: Request) -> Table:
    if isinstance(value, list):
        return from_rows(value, label, "json")
    names, rows = value.get("columns"), value.get("data")
    if isinstance(names, list) and isinstance(rows, list):  # pandas' "split"
        table = from_rows(rows, label, "json")
        if len(names) == len(table.names):
            table.names = [str(name) for name in names]
        return table
    wanted = {bare(name.partition("[")[0]) for name in request.headers}
    has_wanted = bool(wanted & set(map(bare, value)))
    tables = {key: each for key, each in value.items() if _is_table(each)}
    if "data" in tables and request.data.sheet is None:
        tables = {"data": tables["data"]}
    if tables and not has_wanted:
        if len(tables) > 1:
            from tamis.data.formats.files import chosen_part

            holding = [
                key for key, each in tables.items() if wanted & set(map(bare, each[0] if type(each) is list else each))
            ]
            if request.data.sheet is None and len(holding) != 1:
                message = (
                    f"{label} holds the tables {', '.join(map(quoted, list(tables)[:20]))}. Name one in data.sheet."
                )
                raise DataError("ambiguous_sheet", message, key="data.sheet")
            key = holding[0] if request.data.sheet is None else chosen_part(list(tables), request.data.sheet, label)
        else:
            [key] = tables
        table = _table(tables[key], label, request)
        table.notes.append(f"The table under {quoted(key)} was read.")
        return table
    if columns := [(key, each) for key, each in value.items() if isinstance(each, list)]:
        return from_columns(columns, label, "json")
    if value and all(isinstance(each, dict) for each in value.values()):
        return _keyed_twice(value, label, by_row=not has_wanted and (bool(wanted) or next(iter(value))[:1].isdigit()))
    return from_rows([value], label, "json")


def _is_table(value: Any) -> bool:
    """Whether this is a list of records, or an object of columns, as a web service nests in its reply."""
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], dict)
    return isinstance(value, dict) and any(isinstance(each, list) for each in value.values())


def _keyed_twice(value: dict[str, dict[str, Any]], label: str, by_row: bool) -> Table:
    """`{column: {row: cell}}`, which pandas writes by default, or `{row: {column: cell}}`. Row keys are `index`."""
    records = value if by_row else {}
    for name, cells in () if by_row else value.items():
        for key, cell in cells.items():
            records.setdefault(key, {})[name] = cell
    return from_rows((record | {"index": record.get("index", key)} for key, record in records.items()), label, "json")

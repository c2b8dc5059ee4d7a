"""Saying how a source was read, and what its columns hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from tamis.data.cells import is_missing, tidy
from tamis.data.clock import MICROSECONDS
from tamis.data.dates import Dates
from tamis.data.numbers import likely_marker, read_numbers
from tamis.data.table import Table, as_text, quoted
from tamis.data.times import AmbiguousDates, numbers_or_dates
from tamis.errors import DataError
from tamis.spec.data import DataSpec

_PREVIEW_ROWS = 20
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


def reading_of(table: Table) -> dict[str, Any]:
    """How the table was read, as JSON, with one sentence under `summary`."""
    found = table.reading
    parts = [f"{table.rows:,} row{'s' * (table.rows != 1)}", found["format"]]
    parts += [found[key] for key in ("compression", "encoding") if key in found]
    if "sheet" in found:
        parts.append(f"sheet {quoted(found['sheet'])}")
    if delimiter := found.get("delimiter"):
        parts.append(f"separated by {_DELIMITERS.get(delimiter, repr(delimiter))}")
    if found.get("decimal") == ",":
        parts.append("decimal commas")
    if "header" in found:
        parts.append(f"header on {table.row_word} {found['header']}" if found["header"] else "no header")
    if "date_format" in found:
        parts.append(f"dates as {found['date_format']}")
    return {"format": found["format"], **found, "rows": table.rows, "notes": table.notes, "summary": ", ".join(parts)}


def printable(cell: Any) -> str:
    return as_text(cell)[:200].replace("\0", "\ufffd").encode(errors="replace").decode()


def described(table: Table, data: DataSpec) -> dict[str, Any]:
    warnings = list(table.warnings)
    columns, first_cells = [], []
    for column, name in enumerate(table.names):
        cells = table.fetch(column)
        first_cells.append([printable(cell) for cell in cells[:_PREVIEW_ROWS].tolist()])
        zoned = {0} if column in table.zoned else set()
        single = replace(table, names=[name], fetch=[cells].__getitem__, zoned=zoned, first_position=column + 1)
        single.warnings = []
        columns.append({"name": printable(name), "position": column + 1, **_profile(single, data)})
        warnings += [warning for warning in single.warnings if warning.code == "likely_missing_marker"]
    table.notes += [warning.message for warning in warnings[:20]]
    preview = [list(row) for row in zip(*first_cells, strict=True)]
    return reading_of(table) | {"columns": columns, "preview": preview}


def _profile(table: Table, data: DataSpec) -> dict[str, Any]:
    """What the one column of `table` holds."""
    cells = table.fetch(0)
    try:
        values = read_numbers(table, 0, data)
    except DataError as mistake:
        absent = np.array([is_missing(tidy(as_text(cell))) for cell in cells.tolist()], bool)
        if mistake.code == "ambiguous_number":
            found = {"kind": "ambiguous", "problem": mistake.message}
        else:
            table.keep(~absent)
            found = _as_dates(table, data) or {"kind": "text"}
    else:
        absent = np.isnan(values)
        found = {"kind": "empty"} if absent.all() else {"kind": "number", **_statistics(values[~absent])}
        table.warnings += filter(None, [likely_marker(table, 0, values)])
    examples = [printable(cell).strip() for cell in cells[np.flatnonzero(~absent)[:3]].tolist()]
    return found | {"missing": int(absent.sum()), "examples": examples}


def _as_dates(table: Table, data: DataSpec) -> dict[str, Any] | None:
    try:
        dates = numbers_or_dates(table, 0, data) if table.rows else None
    except AmbiguousDates as mistake:
        return {"kind": "ambiguous", "problem": mistake.message, "formats": mistake.formats}
    except DataError:
        return None
    if not isinstance(dates, Dates):
        return None
    gaps = np.diff(np.unique(dates.moments))
    interval = float(np.median(gaps) / MICROSECONDS["day"]) if gaps.size else None
    return {"kind": "date", "increasing": bool((np.diff(dates.moments) > 0).all()), "interval_days": interval}


def _statistics(values: np.ndarray) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        figures = {"mean": values.mean(), "sd": values.std(), "step_sd": steps.std() if steps.size else 0.0}
    figures |= {"min": values.min(), "max": values.max(), "first": values[0]}
    finite = {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
    return {**finite, "increasing": bool((steps > 0).all())}

"""The one way from a source of data to observations."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tamis.data.cells import is_missing, tidy
from tamis.data.clock import Clock
from tamis.data.columns import Need, Request, folded
from tamis.data.description import described, printable, reading_of
from tamis.data.formats.memory import from_columns, read_memory
from tamis.data.frames import framed
from tamis.data.numbers import likely_marker, read_numbers
from tamis.data.observations import Observations
from tamis.data.table import Table, as_text, quoted
from tamis.data.times import read_times
from tamis.errors import DataError, Notice
from tamis.spec.data import DataSpec

_MOST_LISTED = 100
_MOST_WARNINGS = 5
_last_read: ContextVar[dict[tuple[Any, ...], Observations] | None] = ContextVar("last_read", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Within this, asking for the same rows twice running gives the same object, which must not be changed."""
    token = _last_read.set({})
    try:
        yield
    finally:
        _last_read.reset(token)


def load_observations(
    data: DataSpec,
    observed: list[str],
    inputs: list[str],
    states: list[str],
    source: Any = None,
    clock: Clock | None = None,
) -> Observations:
    """The rows that `data` describes, in order of time. Names are elements, such as `y[0]`.

    `source` is a path, a data frame, a dict of columns or an array, and takes the place of `data.file` and
    `data.inline`. `clock` is an earlier run's, for rows that are appended to it.
    """
    last = _last_read.get()
    if last is None or not isinstance(source, Path | None):
        return _load(data, observed, inputs, states, source, clock)
    key = (data.model_dump_json(), tuple(observed), tuple(inputs), tuple(states), source, repr(clock))
    if key not in last:
        last.clear()
        last[key] = _load(data, observed, inputs, states, source, clock)
    return last[key]


def _load(
    data: DataSpec, observed: list[str], inputs: list[str], states: list[str], source: Any, clock: Clock | None
) -> Observations:
    request = Request.of(data, observed, inputs, states)
    table = _open(request, source)
    located = request.locate(table.names, table.label)
    table.notes += request.notes
    table.warnings += request.warnings
    by_role: dict[str, dict[Need, int]] = {role: {} for role in ("time", "where", "observed", "input", "truth")}
    for need, column in located.items():
        by_role[need.role][need] = column
    for column, wanted in zip(by_role["where"].values(), data.where.values(), strict=False):
        _select(table, column, wanted)
    if by_role["time"]:
        [table.time_column] = by_role["time"].values()
        times, clock = read_times(table, table.time_column, data, clock)
    else:
        times, clock = np.arange(table.rows, dtype=float), clock or Clock()
    values, known, truth = (_numbers(table, by_role[role], data) for role in ("observed", "input", "truth"))
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, values, known, truth = times[order], values[order], known[order], truth[order]
        table.notes.append("The rows were sorted by time.")
    if repeats := int((times[1:] == times[:-1]).sum()):
        table.notes.append(f"{repeats:,} row(s) share a time with the row before: more observations of one instant.")
    used = {need.name: printable(table.names[k]) or k + 1 for need, k in list(located.items())[:_MOST_LISTED]}
    reading = reading_of(table) | {"used": used, "missing": int(np.isnan(values).sum())}
    true_states = {need.name: truth[:, k].copy() for k, need in enumerate(by_role["truth"])}
    rows = Observations(times, values, known, true_states, clock, reading, table.warnings)
    return framed(rows, data.frames, observed) if data.frames else rows


def describe(source: Path, data: DataSpec | None = None) -> dict[str, Any]:
    """How a file reads with no model in mind: its format, its columns and its first rows, as JSON."""
    data = data or DataSpec()
    return described(_open(Request(data), source), data)


def _open(request: Request, source: Any) -> Table:
    data = request.data
    source = data.file if source is None else source
    if isinstance(source, str | PathLike):
        from tamis.data.formats.files import read_file

        table = read_file(Path(source), request)
    elif source is not None:
        table = read_memory(source, data.time)
    elif data.inline is not None:
        table = from_columns(data.inline.items(), "data.inline", "inline")
    elif data.dataset is not None:
        message = "data.dataset names a file uploaded to a service. Submit the job there, or give data.file."
        raise DataError("no_data", message, key="data.dataset")
    else:
        raise DataError("no_data", "data: give one of file, dataset, inline or simulate.", key="data")
    if data.skip_footer and "header" not in table.reading:
        table.keep(np.arange(max(table.rows - data.skip_footer, 0)))
    if not table.rows:
        raise DataError("no_rows", f"{table.label} has no rows of data.", key="data")
    return table


def _select(table: Table, column: int, wanted: Any) -> None:
    """Keep the rows whose cell is one of `wanted`: as it is written if any is, or else in another case."""
    choices = wanted if isinstance(wanted, list) else [wanted]
    cells = [as_text(cell) for cell in table.fetch(column).tolist()]
    distinct = dict.fromkeys(cells)
    matching: set[str] = set()
    for form in (str.strip, _comparable):
        sought = {form(as_text(choice)) for choice in choices}
        forms = {cell: form(cell) for cell in distinct}
        matching |= {cell for cell, each in forms.items() if each in sought}
        present = set(forms.values())
        choices = [each for each in choices if not isinstance(each, str) or form(each) not in present]
        if not choices:
            break
    if not matching:
        held = ", ".join(map(quoted, list(distinct)[:10])) + (", ..." if len(distinct) > 10 else "")
        message = f"data.where: no row of {table.label} has {quoted(wanted)} in {table.title(column)}; it holds {held}."
        raise DataError("no_rows", message, key="data.where")
    before = table.rows
    table.keep(np.fromiter(map(matching.__contains__, cells), bool, before))
    table.notes.append(f"{table.rows:,} of {before:,} rows have {quoted(wanted)} in {table.title(column)}.")


def _comparable(cell: str) -> str:
    text = tidy(cell)
    try:
        # Long identifiers differ in digits that a float does not hold.
        return "" if is_missing(text) else as_text(float(text)) if len(text) < 16 and "_" not in text else folded(text)
    except ValueError:
        return folded(text)


def _numbers(table: Table, columns: dict[Need, int], data: DataSpec) -> np.ndarray:
    numbers = np.empty((table.rows, len(columns)))
    warnings = []
    for k, (need, column) in enumerate(columns.items()):
        numbers[:, k] = values = read_numbers(table, column, data)
        absent = np.isnan(values)
        if need.role == "input" and absent.any():
            cause = f"the input '{need.name}' needs a value in every row."
            raise table.error("missing_input", int(absent.argmax()), column, cause)
        if absent.all():
            warnings.append(Notice("empty_column", f"{table.label}, {table.title(column)} has no values."))
        elif marker := likely_marker(table, column, values):
            warnings.append(marker)
    table.warnings += warnings[:_MOST_WARNINGS]
    return numbers

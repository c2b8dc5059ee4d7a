"""Columns that are already in memory: inline data, dicts, arrays, and pandas or polars frames."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from tamis.data.table import Table, as_text, enforce_size, quoted
from tamis.errors import DataError


def read_memory(source: Any, time: int | str | None = None) -> Table:
    library = type(source).__module__.partition(".")[0]
    if library == "pandas":
        return from_columns(_pandas_columns(source, time), "the data frame", "pandas")
    if library == "polars":
        frame = source.collect() if hasattr(source, "collect") else source
        columns = [frame] if hasattr(frame, "name") else frame.get_columns()
        return from_columns([(column.name, column) for column in columns], "the data frame", "polars")
    if library == "pyarrow" and hasattr(source, "column_names"):
        return from_columns(zip(source.column_names, source.columns, strict=True), "the table", "arrow")
    if isinstance(source, Mapping):
        return from_columns(source.items(), "the data", "columns")
    if isinstance(source, list | tuple):
        return from_rows(source, "the data", "rows")
    if hasattr(source, "__array__") or isinstance(source, range):
        return from_array(np.asanyarray(source), "the array", "array")
    message = (
        f"data: a {type(source).__name__} is not a table. Give a path, a data frame, a dict of columns or an array."
    )
    raise DataError("unknown_format", message, key="data")


def from_array(array: np.ndarray, label: str, kind: str) -> Table:
    if array.dtype.names:
        return from_columns([(name, array[name]) for name in array.dtype.names], label, kind)
    if array.ndim not in (1, 2):
        raise DataError(
            "bad_shape", f"{label} has shape {array.shape}; it must be rows, or rows by columns.", key="data"
        )
    enforce_size(len(array), 1 if array.ndim == 1 else array.shape[1], label)
    return from_columns([("", array)], label, kind)


def from_rows(rows: Iterable[Any], label: str, kind: str) -> Table:
    """Records, lists of cells, or single values. A record may leave keys out, and may nest."""
    columns: dict[Any, list[Any]] = {}
    count, shape, width = 0, None, 0
    for row in rows:
        is_record, is_list = isinstance(row, dict), isinstance(row, list | tuple | np.ndarray)
        if count and ((is_record, is_list) != shape or (is_list and len(row) != width)):
            raise DataError(
                "ragged_row", f"{label}, row {count + 1}: it is not shaped like the rows above.", key="data"
            )
        shape, width = (is_record, is_list), len(row) if is_list else 0
        for name, cell in _flattened(row) if is_record else enumerate(row if is_list else [row]):
            if name not in columns:
                enforce_size(count + 1, len(columns) + 1, label)
            cells = columns.setdefault(name, [])
            if len(cells) < count:
                cells += [None] * (count - len(cells))
            cells.append(cell)
        count += 1
        if count % 4096 == 0:
            enforce_size(count, len(columns), label)
    named = [
        (name if isinstance(name, str) else "", cells + [None] * (count - len(cells)))
        for name, cells in columns.items()
    ]
    first = [cells[0] for _, cells in named]
    if width and all(isinstance(cell, str) and not cell[:1].isdigit() for cell in first):
        named = [(cells[0], cells[1:]) for _, cells in named]
    return from_columns(named, label, kind)


def _flattened(record: dict[Any, Any]) -> Iterable[tuple[str, Any]]:
    if dict not in map(type, record.values()):
        return record.items()
    pairs: list[tuple[str, Any]] = []
    for name, cell in record.items():
        pairs += [(f"{name}.{key}", each) for key, each in _flattened(cell)] if type(cell) is dict else [(name, cell)]
    return pairs


def from_columns(columns: Iterable[tuple[Any, Any]], label: str, kind: str) -> Table:
    names: list[str] = []
    arrays: list[np.ndarray] = []
    zoned = set()
    for name, values in columns:
        if isinstance(values, str | bytes | dict) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
            raise DataError("bad_shape", f"{label}: column {quoted(name)} must be a list of values.", key="data")
        kind_of_cell = getattr(values, "type", None) or getattr(values, "dtype", None)
        if getattr(kind_of_cell, "tz", None) or getattr(kind_of_cell, "time_zone", None):
            zoned.add(len(names))
        for title, array in _elements(as_text(name), _as_array(values), label):
            names.append(title)
            arrays.append(array)
            if len(array) != len(arrays[0]):
                counts = f"{quoted(names[0])} has {len(arrays[0])} values and {quoted(title)} has {len(array)}"
                raise DataError("ragged_row", f"{label}: columns must be equally long, but {counts}.", key="data")
            enforce_size(len(array), len(names), label)
    rows = len(arrays[0]) if arrays else 0
    sample = [cell for array in arrays[:200] if array.dtype == object for cell in array[:50] if isinstance(cell, str)]
    return Table(
        label, names, arrays.__getitem__, np.arange(1, rows + 1), reading={"format": kind}, sample=sample, zoned=zoned
    )


def _elements(name: str, array: np.ndarray, label: str) -> Iterator[tuple[str, np.ndarray]]:
    """A column of lists is an array's elements: y[0], y[1], ..."""
    if array.ndim == 1 and array.dtype == object:
        first = next((cell for cell in array if cell is not None), None)
        if isinstance(first, list | tuple | np.ndarray):
            enforce_size(len(array), len(first), label)
            rows = [[None] * len(first) if cell is None else cell for cell in array]
            if all(isinstance(row, list | tuple | np.ndarray) and len(row) == len(first) for row in rows):
                for k, cells in enumerate(zip(*rows, strict=True)):
                    yield f"{name}[{k}]" if name else "", _as_array(cells)
                return
    if array.ndim == 1:
        yield name, array
    elif array.ndim > 2:
        raise DataError("bad_shape", f"{label}: column {quoted(name)} has shape {array.shape}.", key="data")
    elif array.shape[1] == 1:
        yield name, array[:, 0]
    else:
        yield from ((f"{name}[{k}]" if name else "", array[:, k]) for k in range(array.shape[1]))


def _as_array(values: Any) -> np.ndarray:
    library = type(values).__module__.partition(".")[0]
    if library == "pandas":
        values = _from_pandas(values)
    elif library in ("polars", "pyarrow"):
        values = _from_arrow(values.to_arrow() if library == "polars" else values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.filled(np.nan) if values.dtype.kind == "f" else values.tolist()
    if not isinstance(values, list | tuple):
        values = np.asarray(values)
        match values.dtype.kind:
            case "f" | "i" | "u" | "b":
                return values
            case "M":
                return values.astype("datetime64[us]")
            case "m":
                return values / np.timedelta64(1, "s")
            case "S":
                values = np.char.decode(values, "utf-8", "replace")
        values = values.tolist()
    return _from_list(values)


def _from_list(values: Sequence[Any]) -> np.ndarray:
    kinds = set(map(type, values))
    with suppress(OverflowError):
        if kinds == {int}:
            return np.array(values, np.int64)
        if kinds <= {float, type(None)} or (kinds <= {float, int, type(None)} and kinds >= {float, int}):
            return np.array(values, float)
    if kinds == {np.datetime64}:
        return np.array(values, "datetime64[us]")
    return np.fromiter(values, object, len(values))


def _from_arrow(column: Any) -> Any:
    from pyarrow import types

    kind = column.type
    is_exact = types.is_integer(kind) and not column.null_count
    if (
        is_exact
        or types.is_floating(kind)
        or types.is_timestamp(kind)
        or types.is_date(kind)
        or types.is_duration(kind)
    ):
        return column.to_numpy(zero_copy_only=False)
    return column.to_pylist()


def _from_pandas(values: Any) -> Any:
    import pandas

    column = pandas.Series(values.to_numpy().tolist() if values.ndim == 2 else values)
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pandas.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy()
    return column.astype(object).where(column.notna(), None).tolist()


def _pandas_columns(source: Any, time: int | str | None) -> list[tuple[Any, Any]]:
    """The index comes last, so that it shifts no position. Unnamed, it is called `index`, or what `time` asks for."""
    frame = source if source.ndim == 2 else source.to_frame(name="" if source.name is None else source.name)
    is_unnamed = list(frame.columns) in ([""], list(range(frame.shape[1])))
    columns = [
        ("" if is_unnamed else ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else name, column)
        for name, column in frame.items()
    ]
    taken = {as_text(name).strip().casefold() for name, _ in columns}
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and isinstance(time, str) and (time == "index" or (len(index) and isinstance(index[0], date))):
            name = time
        if name is not None and as_text(name).casefold() not in taken:
            columns.append((name, index))
    return columns

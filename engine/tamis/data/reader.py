"""The one way from a source of data to observations."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from tamis.data.clock import Clock
from tamis.data.observations import Observations
from tamis.errors import DataError
from tamis.spec.data import DataSpec


def _columns(data: DataSpec, source: Any) -> dict[str, list[Any]]:
    source = source if source is not None else Path(data.file) if data.file else data.inline
    if source is None:
        raise DataError("no_data", "data: give a file, a dataset, inline columns or simulate.", key="data")
    if not isinstance(source, Path):
        return {str(name): list(source[name]) for name in source}
    if not source.is_file():
        raise DataError("file_not_found", f"data.file: there is no file {source}.", key="data.file")
    rows = csv.reader(line for line in source.read_text().splitlines() if not line.startswith("#"))
    return {name: cells for name, *cells in zip(*rows, strict=False)}


def load_observations(
    data: DataSpec,
    observed: list[str],
    inputs: list[str],
    states: list[str],
    source: Any = None,
    clock: Clock | None = None,
) -> Observations:
    columns = _columns(data, source)
    rows = len(next(iter(columns.values())))

    def numbers(name: Any) -> np.ndarray:
        try:
            return np.array([np.nan if cell in (None, "") else float(cell) for cell in columns[name]])
        except (KeyError, ValueError) as problem:
            raise DataError("bad_column", f"data: column '{name}' cannot be read: {problem}", key="data") from None

    def table(names: list[str]) -> np.ndarray:
        return np.array([numbers(data.columns.get(name, name)) for name in names]).reshape(-1, rows).T.copy()

    if data.time and isinstance(first := columns.get(str(data.time), [0])[0], str) and "-" in first[1:]:
        moments = np.array(columns[str(data.time)], "datetime64[us]").astype(np.int64)
        clock = clock or Clock.starting(moments, data.time_unit or "day")
        times = clock.times(moments)
    else:
        times = numbers(data.time) if data.time else np.arange(float(rows))
    truth = {state: numbers(column) for state, column in data.truth.items()}
    return Observations(times, table(observed), table(inputs), truth, clock or Clock(), {"rows": rows})


def describe(source: Path, data: DataSpec | None = None) -> dict[str, Any]:
    columns = _columns(data or DataSpec(), source)
    return {
        "format": "csv",
        "rows": len(next(iter(columns.values()), [])),
        "columns": [
            {"name": name, "position": k + 1, "kind": "number", "missing": cells.count(""), "examples": cells[:3]}
            for k, (name, cells) in enumerate(columns.items())
        ],
        "preview": [list(row) for row in zip(*(cells[:10] for cells in columns.values()), strict=True)],
        "notes": [],
    }

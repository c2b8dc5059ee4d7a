"""A result as a data frame, a figure, CSV text or a folder of files."""

from __future__ import annotations

import csv
import html
import io
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from tamis.data.clock import Clock
from tamis.errors import did_you_mean
from tamis.result import SERIES, Result, Series

if TYPE_CHECKING:
    import pandas
    import plotly.graph_objects

_CELLS_AT_ONCE = 200_000
_PANELS = 6
_COLOURS = {"estimates": (31, 119, 180), "smoothed": (44, 160, 44), "forecast": (230, 120, 20)}
_SETTINGS = {"smoothed": "output.smooth", "forecast": "output.forecast", "predictions": "output.predictions"}


def _columns(series: Series) -> dict[str, np.ndarray]:
    """No variable's name holds a dot, so `level.mean` cannot clash with another column."""
    columns: dict[str, np.ndarray] = {}
    for k, name in enumerate(series.names):
        columns |= {f"{name}.mean": series.mean[:, k], f"{name}.sd": series.sd[:, k]}
        columns |= {f"{name}.q{level}": series.quantiles[:, j, k] for j, level in enumerate(series.levels)}
        if series.truth and name in series.truth:
            columns[f"{name}.truth"] = series.truth[name]
        if series.pit is not None:
            columns[f"{name}.pit"] = series.pit[:, k]
    shared = {"ess": series.ess, "log_likelihood": series.log_likelihood}
    return columns | {name: values for name, values in shared.items() if values is not None}


def _part(result: Result, part: str) -> Series:
    if part not in SERIES:
        raise ValueError(f"There is no part '{part}'. The parts are {', '.join(SERIES)}.")
    if (series := getattr(result, part)) is None:
        cause = result.error["message"] if result.error else f"ask for it with {_SETTINGS.get(part, 'output')}."
        raise ValueError(f"The result has no {part}: {cause}")
    return series


def to_pandas(result: Result, part: str = "estimates") -> pandas.DataFrame:
    """One row for each time, with columns such as `level.mean`, `level.sd` and `level.q0.05`."""
    import pandas

    series, clock = _part(result, part), result.clock
    if clock.origin is None:
        index = pandas.Index(clock.labels(series.times), name="time")
    else:
        index = pandas.DatetimeIndex(clock.dates(series.times), name="time", tz="UTC" if clock.utc else None)
    return pandas.DataFrame(_columns(series), index=index)


def csv_cell(text: str) -> str:
    """`text`, marked so that a spreadsheet shows it and does not run it as a formula. Quoting is the writer's job."""
    is_number = re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", text)
    return f"'{text}" if not is_number and re.match(r"[\t\r\n]|\s*[-=+@＝＋－＠]", text) else text


def series_csv(series: Series, clock: Clock) -> str:
    """The columns of `to_pandas` as CSV, with every digit kept and an empty cell for an unknown figure."""
    text = io.StringIO()
    _write_csv(text, series, clock)
    return text.getvalue()


def _write_csv(file: IO[str], series: Series, clock: Clock) -> None:
    columns, times = _columns(series), clock.labels(series.times)
    csv.writer(file, lineterminator="\n").writerow(["time", *map(csv_cell, columns)])
    batch = max(1, _CELLS_AT_ONCE // max(len(columns), 1))
    for start in range(0, len(times), batch):
        table = np.array([values[start : start + batch] for values in columns.values()], float).T
        rows = np.where(np.isfinite(table), table, np.nan).tolist()
        for time, row in zip(times[start : start + batch], rows, strict=False):
            file.write(f"{time},{','.join(map(repr, row)).replace('nan', '')}\n")


def write_folder(result: Result, folder: str | Path) -> list[Path]:
    """Write result.json and a CSV file for each series, and return their paths.

    A series that an earlier run left in the folder is removed, so that the files never mix two runs.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    parts = [part for part in SERIES if getattr(result, part) is not None]
    stale = [part for part in _parts_written_to(folder) if part not in parts]
    paths = [folder / "result.json", *(folder / f"{part}.csv" for part in parts)]
    drafts = [path.with_name(f".{path.name}.{os.getpid()}") for path in paths]
    try:
        drafts[0].write_text(json.dumps(result.to_dict(), allow_nan=False) + "\n", encoding="utf-8")
        for part, draft in zip(parts, drafts[1:], strict=True):
            with draft.open("w", encoding="utf-8", newline="") as file:
                _write_csv(file, getattr(result, part), result.clock)
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
    for part in stale:
        (folder / f"{part}.csv").unlink(missing_ok=True)
    return paths


def _parts_written_to(folder: Path) -> list[str]:
    """By the account of the folder's result.json, since a forecast.csv there may be the user's own."""
    try:
        earlier = json.loads((folder / "result.json").read_bytes())
        return [part for part in SERIES if isinstance(earlier.get(part), dict) and "kind" in earlier[part]]
    except (OSError, ValueError, AttributeError):
        return []


def plot(result: Result, states: str | Iterable[str] | None = None) -> plotly.graph_objects.Figure:
    """A panel for each of `states` (the first six if omitted): mean, band, truth, and the data where it compares."""
    from plotly.subplots import make_subplots

    estimates, observations = _part(result, "estimates"), result.observations or {}
    names = _panels(estimates.names, list(observations), states)
    figure = make_subplots(len(names), 1, shared_xaxes=True, vertical_spacing=0.12 / len(names))
    times = result.clock.labels(estimates.times)
    in_legend: set[str] = set()
    for row, name in enumerate(names, 1):
        traces: list[dict[str, Any]] = []
        if (observed := _observed_with(name, estimates, observations)) is not None:
            marker = {"size": 4, "color": "#777"}
            traces.append(
                {
                    "name": html.escape(observed),
                    "x": times,
                    "y": observations[observed],
                    "mode": "markers",
                    "marker": marker,
                }
            )
        for part, colour in _COLOURS.items():
            if (series := getattr(result, part)) is not None and name in series.names:
                traces += _estimate_traces(series, series.names.index(name), result.clock, colour)
        if estimates.truth and name in estimates.truth:
            line = {"color": "#222", "width": 1, "dash": "dot"}
            traces.append({"name": "truth", "x": times, "y": estimates.truth[name], "mode": "lines", "line": line})
        for trace in traces:
            is_new = trace["name"] not in in_legend
            figure.add_scatter(**{"showlegend": is_new, **trace}, legendgroup=trace["name"], row=row, col=1)
            in_legend |= {trace["name"]} if trace.get("showlegend", True) else set()
        figure.update_yaxes(title_text=html.escape(name), row=row, col=1)
    title = html.escape((result.spec or {}).get("name") or "", quote=False)
    return figure.update_layout(title_text=title, template="plotly_white", height=180 + 220 * len(names))


def _panels(states: list[str], observed: list[str], chosen: str | Iterable[str] | None) -> list[str]:
    known, names = states + observed, []
    for wanted in [chosen] if isinstance(chosen, str) else chosen or ():
        found = [name for name in known if wanted in (name, name.partition("[")[0])]
        if not found:
            raise ValueError(f"The result has no variable '{wanted}'. {did_you_mean(wanted, known) or ''}".strip())
        names += found
    return names or states[:_PANELS]


def _observed_with(name: str, estimates: Series, observations: dict[str, np.ndarray]) -> str | None:
    """The observed column that belongs in this panel: one that follows the state, in the same units."""
    if name in observations:
        return name
    mean = estimates.mean[:, estimates.names.index(name)]
    # Among many columns, one may follow the state loosely by chance.
    best, least = None, 0.8 if len(observations) == 1 else 0.5
    for observed, values in observations.items():
        both = np.isfinite(values) & np.isfinite(mean)
        if both.sum() > 1 and (spread := values[both].var()) > 0:
            unexplained = np.mean((values[both] - mean[both]) ** 2) / spread
            best, least = (observed, unexplained) if unexplained < least else (best, least)
    return best


def _estimate_traces(series: Series, k: int, clock: Clock, colour: tuple[int, int, int]) -> list[dict[str, Any]]:
    times, mean = clock.labels(series.times), series.mean[:, k]
    if len(series.levels) > 1 and np.isfinite(series.quantiles[:, :, k]).any():
        low, high = (series.quantiles[:, pick(series.levels), k] for pick in (np.argmin, np.argmax))
        band = f"{100 * min(series.levels):g} to {100 * max(series.levels):g}%"
    else:
        low, high, band = mean - 2 * series.sd[:, k], mean + 2 * series.sd[:, k], "± 2 sd"
    edge = {"name": f"{series.kind}, {band}", "x": times, "mode": "lines", "line": {"width": 0}}
    return [
        {**edge, "y": low, "showlegend": False},
        {**edge, "y": high, "fill": "tonexty", "fillcolor": f"rgba{(*colour, 0.2)}"},
        {"name": f"{series.kind} mean", "x": times, "y": mean, "mode": "lines", "line": {"color": f"rgb{colour}"}},
    ]

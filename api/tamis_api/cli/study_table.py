"""A study's rows for the terminal."""

import math
from collections.abc import Callable, Sequence

from tamis.studies.table import StudyRow
from tamis_api.cli.terminal import figure, print_table, say, size


def _with_error(name: str, shown: Callable[[float], str] = figure) -> Callable[[StudyRow], str]:
    def cell(row: StudyRow) -> str:
        value, error = getattr(row, name), getattr(row, f"{name}_se")
        if value is None or error is None:
            return "-" if value is None else shown(value)
        if not max(1e-7, 1e-9 * abs(value)) < error < 1e9:
            return f"{shown(value)} ± {error:.2g}"
        decimals = max(1 - math.floor(math.log10(error)), 0)  # two digits of the error
        return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"

    return cell


_RMS = _with_error("rms")
_LIKELIHOOD = _with_error("log_likelihood", lambda value: f"{value:.2f}" if abs(value) < 1e12 else f"{value:.4g}")
_SECONDS = _with_error("elapsed_s", lambda value: figure(value, 3))
_COLUMNS: dict[str, Callable[[StudyRow], str]] = {
    "runs": lambda row: str(row.planned) if row.replicates == row.planned else f"{row.replicates}/{row.planned}",
    "ranks": lambda row: f"{row.ranks}{'*' if row.oversubscribed else ''}",
    "RMS": _RMS,
    "MSE": _with_error("mse"),
    "bias²": lambda row: figure(row.bias_squared),
    "variance": lambda row: figure(row.variance),
    "log-likelihood": _LIKELIHOOD,
    "seconds": _SECONDS,
    "speed-up": lambda row: figure(row.speedup, 3),
    "moved": lambda row: size(row.bytes_between_islands),
    "moved x hops": lambda row: size(row.byte_hops),
}


def row_line(row: StudyRow) -> str:
    figures = {"RMS": _RMS(row), "log-likelihood": _LIKELIHOOD(row), "seconds": _SECONDS(row)}
    facts = [f"{label} {value}" for label, value in figures.items() if value != "-"]
    facts += [f"{row.failed} failed"] if row.failed else []
    return f"[{row.replicates + row.failed}/{row.planned}] {row.name}: {', '.join(facts)}"


def print_rows(rows: Sequence[StudyRow]) -> None:
    """Columns that no row has a figure for are left out."""
    columns = {title: cells for title, cell in _COLUMNS.items() if set(cells := [*map(cell, rows)]) - {"-", "0 B"}}
    print_table(zip([row.name for row in rows], *columns.values(), strict=True), ["", *columns], numbers=True)
    if any(row.replicates > 1 for row in rows):
        say("  Means over the runs, ± their standard error.", "dim")
    if any(row.oversubscribed for row in rows):
        say("  * More ranks than cores: this row's time cannot be compared with the others.", "yellow")

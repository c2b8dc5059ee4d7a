"""Differences between estimates, or from the truth, that go the short way round for angles."""

from collections.abc import Collection, Sequence

import numpy as np

from tamis.angles import wrapped
from tamis.result import Series


def gaps(first: np.ndarray, second: np.ndarray, names: Sequence[str], angles: Collection[str]) -> np.ndarray:
    """`first - second`, for tables of [rows, names]."""
    with np.errstate(over="ignore", invalid="ignore"):
        found = first - second
        circular = [k for k, name in enumerate(names) if name in angles or name.partition("[")[0] in angles]
        found[:, circular] = wrapped(found[:, circular])
    return found


def errors_against_truth(series: Series, angles: Collection[str]) -> tuple[list[str], np.ndarray]:
    """The states that have a truth, and their errors as [rows, states]: NaN where the truth is not known."""
    truth = series.truth or {}
    columns = [k for k, name in enumerate(series.names) if name in truth]
    names = [series.names[k] for k in columns]
    if not names:
        return [], np.empty((len(series.times), 0))
    return names, gaps(series.mean[:, columns], np.column_stack([truth[name] for name in names]), names, angles)


def known(table: np.ndarray) -> np.ndarray:
    return table[np.isfinite(table)]


def root_mean_square(table: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Over the finite cells; NaN where there are none."""
    finite = np.isfinite(table)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return np.sqrt(np.square(np.where(finite, table, 0)).sum(axis) / finite.sum(axis))

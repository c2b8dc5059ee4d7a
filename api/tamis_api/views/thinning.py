"""Fewer rows for a plot, with the peaks and troughs that the eye would look for still among them."""

from collections.abc import Iterable, Sequence

import numpy as np

from tamis.result import Series

_FEWEST_BUCKETS = 20


def extreme_rows(highs: Sequence[np.ndarray], lows: Sequence[np.ndarray], count: int, points: int) -> np.ndarray:
    """At most `points` rows: the ends, and in each bucket where a column of `highs` peaks or one of `lows` dips.

    Each table is [count] or [count, columns]. When there are too many columns to follow one by one, the extremes
    of each table as a whole are kept.
    """
    if count <= points:
        return np.arange(count)
    tables: list[tuple[np.ufunc, np.ndarray]] = [(np.fmax, each.reshape(count, -1)) for each in highs]
    tables += [(np.fmin, each.reshape(count, -1)) for each in lows]
    tables = [(extreme, table) for extreme, table in tables if table.shape[1]]
    if sum(table.shape[1] for _, table in tables) * _FEWEST_BUCKETS > points:
        tables = [(extreme, extreme.reduce(table, axis=1, keepdims=True)) for extreme, table in tables]
    signals = [column if extreme is np.fmax else -column for extreme, table in tables for column in table.T]
    signals = [np.where(np.isnan(each), -np.inf, each) for each in signals[: points - 2]]
    # A mean and its band mostly peak on the same row, so twice the buckets may still fit.
    sure = (points - 2) // max(len(signals), 1)
    for buckets in (3 * sure, 2 * sure, sure):
        rows = _peaks(signals, count, max(buckets, 1))
        if len(rows) <= points:
            break
    return rows


def _peaks(signals: Sequence[np.ndarray], count: int, buckets: int) -> np.ndarray:
    width = -(-count // buckets)
    starts = np.arange(0, count, width)
    picks = [np.array([0, count - 1])]
    for signal in signals:
        padded = np.pad(signal, (0, len(starts) * width - count), constant_values=-np.inf)
        picks.append(starts + padded.reshape(-1, width).argmax(axis=1))
    return np.unique(np.concatenate(picks))


def as_table(columns: Iterable[np.ndarray], count: int) -> np.ndarray:
    return np.column_stack([np.empty((count, 0)), *columns])


def telling_rows(series: Series, observed: Iterable[np.ndarray], points: int) -> np.ndarray:
    """The rows with the extremes of the mean, the band, the truth and the data, and the worst weights."""
    count = len(series.times)
    if count <= points:
        return np.arange(count)
    if len(series.levels) > 1:
        low, high = series.quantiles[:, np.argmin(series.levels)], series.quantiles[:, np.argmax(series.levels)]
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = series.mean - 2 * series.sd, series.mean + 2 * series.sd
    lines = [series.mean, as_table((series.truth or {}).values(), count), as_table(observed, count)]
    dips = [each for each in (series.ess, series.log_likelihood) if each is not None]
    return extreme_rows([*lines, high], [*lines, low, *dips], count, points)


def coarse_table(table: np.ndarray, most_rows: int, most_columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each bucket of rows and of columns starts, and each block's value farthest from the table's middle."""
    rows, columns = (
        np.arange(0, size, max(-(-size // most), 1))
        for size, most in zip(table.shape, (most_rows, most_columns), strict=True)
    )
    if not table.size:
        return rows, columns, np.empty((len(rows), len(columns)))
    high, low = (
        extreme.reduceat(extreme.reduceat(table, rows, axis=0), columns, axis=1) for extreme in (np.fmax, np.fmin)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        centres = high / 2 + low / 2
        finite = centres[np.isfinite(centres)]
    return rows, columns, np.where(centres >= (np.median(finite) if finite.size else 0), high, low)

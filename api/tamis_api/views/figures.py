"""Figures drawn from a whole series: a space-time table, the error over time, and calibration."""

from bisect import bisect_left
from collections.abc import Collection
from typing import Any

import numpy as np

from tamis.data.clock import Clock
from tamis.result import Series
from tamis.studies.gaps import errors_against_truth, known, root_mean_square
from tamis_api.schemas import Calibration, Coverage
from tamis_api.views.selection import cut
from tamis_api.views.thinning import as_table, coarse_table, extreme_rows

_COVERED = (0.5, 0.8, 0.9, 0.95)


def heatmap(
    series: Series, clock: Clock, angles: Collection[str], figure: str, points: int, height: int
) -> dict[str, Any]:
    if figure == "error":
        names, table = errors_against_truth(series, angles)
    elif figure == "truth":
        names, table = list(series.truth or {}), as_table((series.truth or {}).values(), len(series.times))
    else:
        names, table = series.names, getattr(series, figure)
    rows, columns, values = coarse_table(table, points, height)
    return {
        "figure": figure,
        "time": clock.labels(series.times[rows]),
        "names": [names[k] for k in columns],
        "values": values.T,
        "rows": len(series.times),
        "states": len(names),
    }


def error_over_time(series: Series, clock: Clock, angles: Collection[str], points: int) -> dict[str, Any]:
    names, errors = errors_against_truth(series, angles)
    rms = root_mean_square(errors, axis=1) if names else None
    spread = root_mean_square(cut(series, names=names or None).sd, axis=1)
    lines = [spread] if rms is None else [rms, spread]
    rows = extreme_rows(lines, lines, len(spread), points)
    return {
        "time": clock.labels(series.times[rows]),
        "rms": None if rms is None else rms[rows],
        "spread": spread[rows],
        "rows": len(spread),
    }


def calibration(pit: np.ndarray, names: list[str], bins: int) -> Calibration:
    """A calibrated model spreads its data evenly over the probabilities that it predicted for them."""
    from scipy.special import bdtr

    pit = np.clip(pit, 0, 1)
    counts = np.array([np.histogram(known(column), bins, (0, 1))[0] for column in pit.T]).reshape(-1, bins)
    pooled = known(pit)
    total = len(pooled)
    low, high = (bisect_left(range(total), tail, key=lambda k: bdtr(k, total, 1 / bins)) for tail in (0.025, 0.975))
    shares = [float((abs(pooled - 0.5) <= each / 2).mean()) if total else None for each in _COVERED]
    return Calibration(
        edges=(np.arange(bins + 1) / bins).tolist(),
        counts=counts.sum(axis=0).tolist(),
        by_name=dict(zip(names, counts.tolist(), strict=True)),
        total=total,
        expected=total / bins,
        low=low,
        high=high,
        coverage=[Coverage(probability=each, observed=share) for each, share in zip(_COVERED, shares, strict=True)],
    )

"""A choice of variables and rows from a result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tamis.data.clock import Clock
from tamis.errors import SpecError, did_you_mean
from tamis.result import Series

Rows = slice | np.ndarray


def chosen_names(asked: Sequence[str], known: Sequence[str], key: str) -> list[str]:
    """`asked` holds lists with commas, in which an array's name stands for its elements. Nothing asked is all."""
    words = [word for each in asked for part in each.split(",") if (word := part.strip())]
    if not words:
        return list(known)
    meanings: dict[str, list[str]] = {}
    for name in known:
        for word in {name, name.partition("[")[0]}:
            meanings.setdefault(word, []).append(name)
    for word in words:
        if word not in meanings:
            hint = did_you_mean(word, list(meanings)[:2000]) or ""
            raise SpecError("unknown_name", f"{key}: there is no {word[:80]!r} here. {hint}".strip(), key=key)
    return list(dict.fromkeys(name for word in dict.fromkeys(words) for name in meanings[word]))


def rows_between(times: np.ndarray, clock: Clock, start: str | None, end: str | None) -> slice:
    """Both ends are included."""
    first = np.searchsorted(times, _widened(clock, start, "start", -1), "left") if start else 0
    stop = np.searchsorted(times, _widened(clock, end, "end", 1), "right") if end else len(times)
    return slice(int(first), int(max(first, stop)))


def _widened(clock: Clock, moment: str, key: str, direction: int) -> float:
    """A row at 3 * 0.1 is the row at 0.3."""
    time = clock.model_time(moment, key)
    return time + direction * 4e-16 * abs(time)


def cut(series: Series, rows: Rows = slice(None), names: Sequence[str] | None = None) -> Series:
    columns: Rows = slice(None)
    if names is None or list(names) == series.names:
        names = series.names
    else:
        place = {name: k for k, name in enumerate(series.names)}
        columns = np.array([place[name] for name in names], int)

    def table(values: np.ndarray) -> np.ndarray:
        return values[rows][..., columns]

    def column(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[rows]

    truth = series.truth and {name: series.truth[name][rows] for name in names if name in series.truth}
    return replace(
        series,
        times=series.times[rows],
        names=list(names),
        mean=table(series.mean),
        sd=table(series.sd),
        quantiles=table(series.quantiles),
        ess=column(series.ess),
        log_likelihood=column(series.log_likelihood),
        truth=(series.truth if names is series.names and not truth else truth or None),
        pit=None if series.pit is None else table(series.pit),
    )

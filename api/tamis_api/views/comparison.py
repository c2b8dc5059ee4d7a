"""Runs side by side: how their specs differ, how far apart their estimates lie, and what makes that unfair."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from tamis.errors import Notice
from tamis.result import Result
from tamis.studies.gaps import gaps, known, root_mean_square
from tamis_api.encoding import encode
from tamis_api.schemas import ComparedRun, Comparison, Distance, Setting
from tamis_api.views.selection import cut

_LONGEST_LIST = 200  # characters of JSON


@dataclass(frozen=True)
class Side:
    run: ComparedRun
    spec: dict[str, Any]
    result: Result | None  # only if it has estimates


def compare(sides: Sequence[Side]) -> Comparison:
    flat = [dict(_flattened(side.spec)) for side in sides]
    sections = list(dict.fromkeys(section for side in sides for section in side.spec))
    keys = sorted(dict.fromkeys(key for each in flat for key in each), key=lambda k: sections.index(k.split(".")[0]))
    settings = []
    for key in keys:
        values = [each.get(key) for each in flat]
        settings.append(Setting(key=key, values=values, differs=any(value != values[0] for value in values)))
    differences = {each.key: each.values for each in settings if each.differs}
    names = [side.result.estimates.names for side in sides if side.result and side.result.estimates]
    everywhere = set.intersection(*map(set, names)) if names else set()
    return Comparison(
        runs=[side.run for side in sides],
        settings=settings,
        differences=differences,
        unfair=list(_unfair(sides, differences)),
        shared_states=[name for name in (names[0] if names else []) if name in everywhere],
        distances=[_distance(*pair) for pair in combinations(sides, 2)],
    )


def _flattened(document: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and len(text := encode(value)) > _LONGEST_LIST:
            # The digest lets two long lists be told apart at a glance.
            yield prefix + key, f"{len(value):,} values (#{hashlib.sha256(text).hexdigest()[:8]})"
        elif value not in (None, "", []) or key == "quantiles":
            yield prefix + key, value


def _unfair(sides: Sequence[Side], differences: Mapping[str, Any]) -> Iterator[Notice]:
    if short := [side.run.id for side in sides if side.run.status != "succeeded"]:
        yield Notice("unfinished", f"Not every run has succeeded ({', '.join(short)}), so some figures are missing.")
    if not all(_same_data(sides[0], side) for side in sides[1:]):
        message = "The runs used different data, so their log-likelihoods and errors cannot be ranked."
        yield Notice("different_data", message)
    if changed := [key for key in differences if key.startswith(("model.", "fit."))]:
        listed = ", ".join(changed[:6]) + (", ..." if len(changed) > 6 else "")
        yield Notice("different_model", f"The runs used different models ({listed}), not just different filters.")
    scored = {tuple(side.run.contents.truth) for side in sides if side.run.contents and side.run.contents.truth}
    if len(scored) > 1:
        yield Notice("different_truth", "The RMS errors are taken over different states.")
    if "ranks" in differences:
        yield Notice("different_ranks", "The runs used different numbers of ranks: times differ for that reason too.")
    if any(each.code == "oversubscribed" for side in sides for each in side.run.warnings):
        yield Notice("oversubscribed", "A run had more ranks than cores, so its time cannot be compared.")


def _same_data(first: Side, second: Side) -> bool:
    """By the rows themselves where both have them all: the same file may have been uploaded twice."""
    one, other = first.result, second.result
    if one and other and one.status == other.status == "succeeded":
        assert one.estimates and other.estimates
        ours, theirs = ([*(each.observations or {}).values()] for each in (one, other))
        return (
            (len(ours), one.clock.origin) == (len(theirs), other.clock.origin)
            and np.array_equal(_moments(one), _moments(other))
            and all(np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True))
        )
    return _source(first.spec) == _source(second.spec)


def _source(spec: Mapping[str, Any]) -> Any:
    simulation = spec["data"].get("simulate")
    if not simulation:
        return spec["data"]
    seed = spec["seed"] if simulation.get("seed") is None else simulation["seed"]
    return simulation | {"seed": seed, "model": simulation.get("model") or spec["model"]}


def _moments(result: Result) -> np.ndarray:
    """Each row's time, in terms that do not depend on the run's time unit."""
    assert result.estimates
    times = result.estimates.times
    return times if result.clock.origin is None else result.clock.dates(times).view(np.int64)


def _shared_rows(one: Result, other: Result) -> tuple[np.ndarray, np.ndarray]:
    ours, theirs = _moments(one), _moments(other)
    if (one.clock.origin is None) != (other.clock.origin is None):
        return np.arange(0), np.arange(0)
    if np.array_equal(ours, theirs):
        return np.arange(len(ours)), np.arange(len(ours))
    # Of several rows at one time, the last has seen them all.
    times = np.intersect1d(ours, theirs)
    return np.searchsorted(ours, times, "right") - 1, np.searchsorted(theirs, times, "right") - 1


def _distance(first: Side, second: Side) -> Distance:
    runs, one, other = [first.run.id, second.run.id], first.result, second.result
    if not (one and other and one.estimates and other.estimates):
        return Distance(runs=runs, rms=None, max=None, in_sd=None, rows=0, states=0)
    theirs = set(other.estimates.names)
    names = [name for name in one.estimates.names if name in theirs]
    our_rows, their_rows = _shared_rows(one, other)
    a, b = cut(one.estimates, our_rows, names), cut(other.estimates, their_rows, names)
    gap = gaps(a.mean, b.mean, names, first.spec["model"].get("angles") or [])
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        scaled = gap / (np.hypot(a.sd, b.sd) / np.sqrt(2))
    figures = root_mean_square(gap), abs(known(gap)).max(initial=-np.inf), root_mean_square(scaled)
    rms, largest, in_sd = (float(each) if np.isfinite(each) else None for each in figures)
    return Distance(runs=runs, rms=rms, max=largest, in_sd=in_sd, rows=len(our_rows), states=len(names))

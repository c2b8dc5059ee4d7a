"""What a run gives back, in memory, as JSON and on disk."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tamis.archive import read_archive, write_archive
from tamis.data.clock import Clock
from tamis.errors import Notice, TamisError

if TYPE_CHECKING:
    import pandas
    import plotly.graph_objects

FORMAT_VERSION = 1
SERIES = ("estimates", "smoothed", "forecast", "predictions")

Columns = dict[str, np.ndarray]


def to_json(value: Any) -> Any:
    """`value` with arrays as lists, and null for NaN and the infinities."""
    if isinstance(value, np.ndarray):
        finite = np.isfinite(value)
        return (value if finite.all() else np.where(finite, value.astype(object), np.array(None))).tolist()
    if isinstance(value, dict):
        return {key: to_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass
class Series:
    """Figures for named variables over time. NaN marks what a method cannot give."""

    kind: str  # filtered, smoothed, forecast, or predicted (one step ahead)
    times: np.ndarray  # [rows], model time
    names: list[str]
    mean: np.ndarray  # [rows, names]
    sd: np.ndarray  # [rows, names]
    levels: list[float]
    quantiles: np.ndarray  # [rows, levels, names]
    ess: np.ndarray | None = None  # [rows]
    log_likelihood: np.ndarray | None = None  # [rows], each row's share
    truth: Columns | None = None
    pit: np.ndarray | None = None  # [rows, names], the predicted probability of a value below the one observed

    def columns(self) -> Columns:
        """The fields that hold one entry for each row."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def first_rows(self, count: int) -> Series:
        truth = self.truth and {name: values[:count] for name, values in self.truth.items()}
        return replace(self, truth=truth, **{name: values[:count] for name, values in self.columns().items()})  # type: ignore[arg-type]

    def by_name(self, table: np.ndarray) -> Columns:
        return dict(zip(self.names, table.T, strict=True))

    def quantiles_by_level(self) -> dict[str, Columns]:
        return {str(level): self.by_name(self.quantiles[:, k]) for k, level in enumerate(self.levels)}

    def to_dict(self, clock: Clock, lists: bool = True) -> dict[str, Any]:
        figures = {
            "mean": self.by_name(self.mean),
            "sd": self.by_name(self.sd),
            "quantiles": self.quantiles_by_level(),
            "ess": self.ess,
            "log_likelihood": self.log_likelihood,
            "truth": self.truth,
        }
        if self.pit is not None:
            figures["pit"] = self.by_name(self.pit)
        return {"kind": self.kind, "time": clock.labels(self.times), **(to_json(figures) if lists else figures)}


@dataclass
class Result:
    """The outcome of a run. A failed one keeps the estimates made before it stopped."""

    status: str
    spec: dict[str, Any] | None = None
    error: dict[str, Any] | None = None
    warnings: list[Notice] = field(default_factory=list)
    summary: dict[str, Any] | None = None
    estimates: Series | None = None
    smoothed: Series | None = None
    forecast: Series | None = None
    predictions: Series | None = None
    observations: Columns | None = None  # the observed columns, on the rows of `estimates`
    marginals: list[dict[str, Any]] | None = None
    fit: dict[str, Any] | None = None
    reading: dict[str, Any] | None = None  # how the data was read
    clock: Clock = field(default_factory=Clock)

    @classmethod
    def failed(cls, error: TamisError, spec: dict[str, Any] | None = None) -> Result:
        return cls("failed", spec, error.to_dict())

    @property
    def _filtered(self) -> Series:
        if self.estimates is None:
            raise ValueError(f"The run has no estimates: {(self.error or {}).get('message')}")
        return self.estimates

    @property
    def log_likelihood(self) -> float | None:
        return (self.summary or {}).get("log_likelihood")

    @property
    def rms(self) -> float | None:
        return (self.summary or {}).get("rms")

    @property
    def time(self) -> list[float | str]:
        """Each row's time: a number, or an ISO date."""
        return self.clock.labels(self._filtered.times)

    @property
    def mean(self) -> Columns:
        return self._filtered.by_name(self._filtered.mean)

    @property
    def sd(self) -> Columns:
        return self._filtered.by_name(self._filtered.sd)

    @property
    def quantiles(self) -> dict[str, Columns]:
        return self._filtered.quantiles_by_level()

    def to_pandas(self, part: str = "estimates") -> pandas.DataFrame:
        """One row per time. `part` is estimates, smoothed, forecast or predictions."""
        from tamis.export import to_pandas

        return to_pandas(self, part)

    def plot(self, states: list[str] | None = None) -> plotly.graph_objects.Figure:
        """A Plotly figure of the estimates with their bands; call `.show()` on it outside a notebook."""
        from tamis.export import plot

        return plot(self, states)

    def to_dict(self, series: bool = True, lists: bool = True) -> dict[str, Any]:
        """The result as JSON values; without `series`, only what does not grow with the rows.

        Without `lists`, arrays are left as they are.
        """
        found = {
            "status": self.status,
            "error": self.error,
            "warnings": [asdict(warning) for warning in self.warnings],
            "spec": self.spec,
            "summary": to_json(self.summary),
            "fit": to_json(self.fit),
            "reading": self.reading,
        }
        if series:
            for name in SERIES:
                part = getattr(self, name)
                found[name] = part.to_dict(self.clock, lists) if part else None
            tables = {"observations": self.observations, "marginals": self.marginals}
            found |= to_json(tables) if lists else tables
        return found

    def save(self, path: str | Path) -> None:
        content = vars(self) | {name: vars(part) for name in SERIES if (part := getattr(self, name))}
        content |= {"warnings": [asdict(warning) for warning in self.warnings], "clock": asdict(self.clock)}
        write_archive(Path(path), "result", FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: str | Path) -> Result:
        content = read_archive(Path(path), "result", FORMAT_VERSION)
        content |= {name: Series(**content[name]) for name in SERIES if content[name]}
        content |= {"warnings": [Notice(**each) for each in content["warnings"]], "clock": Clock(**content["clock"])}
        return cls(**content)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, summary={self.summary!r}, warnings={self.warnings!r})"

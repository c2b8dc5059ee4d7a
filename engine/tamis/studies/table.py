"""A study's table: one row of statistics for each variant."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class StudyRow:
    """Means over the replicates that succeeded. A name that ends in `_se` is the standard error of that mean."""

    name: str
    variant: str | None
    settings: dict[str, Any]
    planned: int
    method: str | None = None
    ranks: int | None = None
    replicates: int = 0
    failed: int = 0
    rms: float | None = None
    rms_se: float | None = None
    mse: float | None = None
    mse_se: float | None = None
    bias_squared: float | None = None
    variance: float | None = None
    log_likelihood: float | None = None
    log_likelihood_se: float | None = None
    log_likelihood_sd: float | None = None
    elapsed_s: float | None = None
    elapsed_s_se: float | None = None
    speedup: float | None = None
    min_ess: float | None = None
    bytes_between_islands: float | None = None
    byte_hops: float | None = None
    oversubscribed: bool = False
    errors: list[str] = field(default_factory=list)
    runs: list[str] = field(default_factory=list)

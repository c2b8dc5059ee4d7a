"""Rows of numbers, ready for a filter."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tamis.data.clock import Clock
from tamis.errors import Notice


@dataclass
class Observations:
    times: np.ndarray  # [rows], model time, never decreasing
    values: np.ndarray  # [rows, observed elements], NaN where missing
    inputs: np.ndarray  # [rows, input elements], all finite
    truth: dict[str, np.ndarray] = field(default_factory=dict)  # state element -> [rows], NaN where unknown
    clock: Clock = field(default_factory=Clock)
    reading: dict[str, Any] = field(default_factory=dict)  # how the source was read, as JSON
    warnings: list[Notice] = field(default_factory=list)

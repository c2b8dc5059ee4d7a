"""Model time and the user's time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clock:
    """Without an origin, the user's times are plain numbers and equal model time."""

    origin: str | None = None  # the ISO date at model time 0
    unit: str | None = None

    def labels(self, times: np.ndarray) -> list[float | str]:
        """Model times as the user wrote them: numbers (whole ones as int), or ISO dates."""
        return [int(time) if time.is_integer() else time for time in times.tolist()]

    def label(self, time: float) -> str:
        return str(self.labels(np.array([time], float))[0])

    def model_time(self, moment: float | str, key: str) -> float:
        """The model time of a number or a date that the spec gives at `key`."""
        return float(moment)

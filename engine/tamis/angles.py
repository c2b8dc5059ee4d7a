"""Arithmetic on angles in radians."""

import numpy as np


def wrapped(angles: np.ndarray) -> np.ndarray:
    """The same directions, within pi of zero. Those that are there already keep every bit."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))

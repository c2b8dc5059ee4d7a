"""The exact filter for linear Gaussian equations."""

from tamis.filters.kalman.method import Kalman

__all__ = ["Kalman"]

"""Ensemble Kalman filters, for states too large for particles."""

from tamis.filters.ensemble.method import Enkf, Letkf

__all__ = ["Enkf", "Letkf"]

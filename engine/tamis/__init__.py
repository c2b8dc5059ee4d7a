"""Nonlinear filtering from a few lines of equations."""

"""The grid filter: the law of one to three states, held as probabilities on a lattice."""

from tamis.filters.grid.method import Grid

__all__ = ["Grid"]

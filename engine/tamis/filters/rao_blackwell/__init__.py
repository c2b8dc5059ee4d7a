"""The particle filter in which each particle carries the exact law of the linear states."""

from tamis.filters.rao_blackwell.method import RaoBlackwell

__all__ = ["RaoBlackwell"]

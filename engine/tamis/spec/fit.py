"""The `fit` section."""

from tamis.spec.base import Number, Section


class FitSpec(Section):
    parameters: dict[str, tuple[Number, Number]]
    """[low, high] for each parameter to estimate."""

"""The calling convention of model kernels: `kernel(frame, states, out, scratch, count, first)`.

`states` points at the first of `count` particles in a table with one row per variable, and `first` is that
particle's global number. `out` points into the log-weights or, for `observe`, the table of drawn values.
`frame` is an int64 array with the slots below, which hold addresses or counts.
"""

from collections.abc import Mapping
from math import prod

import numpy as np

from tamis.language.tree import JointDraw, Model, Variable

PARAMETERS, SCHEDULE, INPUTS, VALUES, SEED, ROW, STRIDE, TERM_ROWS, TRACE = range(9)
FRAME_SLOTS = 9

FACTOR_ROWS = 8  # rows of a covariance's factor that a kernel multiplies at once
TRACE_EVENTS = 64
PADDING = 32  # every kernel's lane count divides this


def aligned_zeros(shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """Starts on a cache line, so that no vector straddles two."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(count: int, multiple: int = PADDING) -> int:
    return -(-count // multiple) * multiple


def segment_size(states: int) -> int:
    """How many particles are moved and weighed together: well inside a second-level cache."""
    return padded(32_768 // states + 1, 128)


def table_stride(slots: int) -> int:
    """An odd number of cache lines, so that the rows of a table do not compete for the same cache sets."""
    return padded(slots) + 8


def covariance_factor(covariance: np.ndarray) -> np.ndarray:
    """F with F F' = covariance and as few columns as its rank. Scaling first keeps small variances."""
    scales = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(scales > 0, scales, 1)
    eigenvalues, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    kept = eigenvalues > len(covariance) * np.finfo(float).eps * eigenvalues[-1]
    return scales[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept])


class ParameterBlock:
    """All parameters in one array, followed by the factors of those that are covariances."""

    def __init__(self, model: Model) -> None:
        pieces = {name: value.ravel() for name, value in model.parameters.items()}
        self.ranks: dict[str, int] = {}
        for statement in model.statements():
            matrix = statement.matrix if isinstance(statement, JointDraw) else None
            if isinstance(matrix, Variable) and matrix.name not in self.ranks:
                factor = covariance_factor(model.parameters[matrix.name])
                rows = padded(len(factor), FACTOR_ROWS)
                whole = np.pad(factor, ((0, rows - len(factor)), (0, 0)))
                by_group = whole.reshape(rows // FACTOR_ROWS, FACTOR_ROWS, factor.shape[1])
                pieces[f"{matrix.name} factor"] = by_group.transpose(0, 2, 1).ravel()
                self.ranks[matrix.name] = factor.shape[1]
        starts = np.cumsum([0, *map(len, pieces.values())]).tolist()
        self.offsets: dict[str, int] = dict(zip(pieces, starts, strict=False))
        self.values = np.concatenate([*pieces.values(), [0.0]])

    def update(self, changes: Mapping[str, float | np.ndarray]) -> None:
        """New values for parameters that are not covariances."""
        for name, value in changes.items():
            flat = np.ravel(value)
            self.values[self.offsets[name] : self.offsets[name] + len(flat)] = flat

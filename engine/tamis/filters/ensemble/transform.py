"""The update of a whole ensemble by the symmetric square root.

`spread` S [observations, members] holds the anomalies of the predicted observations over sqrt(members - 1), and
`surprise` e the observed less their mean, both in sds of the observation noise. With A = I + S'S, the anomalies X
become X A^(-1/2), and the mean moves by X A^-1 S'e / sqrt(members - 1).
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

ITERATE_BELOW = 1e4  # a larger S'S would lose the small eigenvalues of A


class Transformed(NamedTuple):
    shift: np.ndarray  # [states]
    anomalies: np.ndarray  # [states, members]
    score: float  # the log-density of the surprise, without its constant


def transform(anomalies: np.ndarray, spread: np.ndarray, surprise: np.ndarray) -> Transformed:
    count, members = spread.shape
    gram = spread.T @ spread if members <= 4 * count else None
    if gram is not None and (bound := sqrt(np.vdot(gram, gram))) < ITERATE_BELOW:
        gram.ravel()[:: members + 1] += 1
        root = _inverse_root(gram, 1 + bound)
        weights, after = root @ (root @ (surprise @ spread)), anomalies @ root
        half_log_determinant = np.log(np.linalg.cholesky(gram).diagonal()).sum()
    else:
        left, values, right = np.linalg.svd(spread, full_matrices=False)
        values[values < 1e-14 * values[0]] = 0.0
        stretch = np.hypot(1, values)
        weights = (surprise @ left * (values / stretch) / stretch) @ right
        after = anomalies + (anomalies @ right.T * (1 / stretch - 1)) @ right
        half_log_determinant = np.log(stretch).sum()
    residual = surprise - spread @ weights
    score = -0.5 * (residual @ residual + weights @ weights) - half_log_determinant
    return Transformed(anomalies @ weights / sqrt(members - 1), after, float(score))


def _inverse_root(matrix: np.ndarray, largest: float) -> np.ndarray:
    """Newton-Schulz, scaled as by Chen and Chow, for eigenvalues from 1 to `largest`. A few products beat `eigh`."""
    root, inverse, low = matrix / largest, None, 1 / sqrt(largest)
    while inverse is None or low < 1 - 1e-13:
        gain = sqrt(3 / (1 + low + low * low))
        step = (root if inverse is None else inverse @ root) * (-0.5 * gain**3)
        step.ravel()[:: len(matrix) + 1] += 1.5 * gain
        inverse, low = step if inverse is None else step @ inverse, 0.5 * gain * low * (3 - (gain * low) ** 2)
        root = root @ step
    return inverse / sqrt(largest)

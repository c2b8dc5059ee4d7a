"""Small facts about normal laws that the three Kalman families share."""

from functools import cache
from math import erfc
from statistics import NormalDist

import numpy as np

ROUND_OFF = 1e-6  # in correlations, which users often type with few digits
OUTLIER_SDS = 10.0


def covariance_root(matrices: np.ndarray) -> np.ndarray:
    """For each covariance C of a stack, an R with R R' = C; NaN if C is not one. Singular ones are welcome."""
    with np.errstate(invalid="ignore", divide="ignore"):
        sds = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        # Correlations, so that a huge variance does not drown a small one.
        units = np.where(sds > 0, sds, 1.0)
        correlations = matrices / units[:, :, None] / units[:, None, :]
        mirrored = correlations.transpose(0, 2, 1)
        valid = (np.abs(correlations - mirrored) <= ROUND_OFF).all(axis=(1, 2))
        variances, directions = np.linalg.eigh(np.where(valid[:, None, None], (correlations + mirrored) / 2, 0.0))
    largest = variances[:, -1:]
    valid &= variances[:, 0] >= -ROUND_OFF * matrices.shape[1]
    variances = np.where(variances > 4e-16 * matrices.shape[1] * largest, variances, 0.0)
    return np.where(valid[:, None, None], sds[:, :, None] * directions * np.sqrt(variances)[:, None, :], np.nan)


@cache
def _standard_quantile(level: float) -> float:
    return NormalDist().inv_cdf(level)


def standard_quantiles(levels: np.ndarray) -> np.ndarray:
    return np.array([_standard_quantile(level) for level in levels.tolist()])


def normal_quantiles(mean: np.ndarray, sd: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[..., levels, variables] from [..., variables]."""
    return mean[..., None, :] + standard_quantiles(levels)[:, None] * sd[..., None, :]


def normal_pit(surprise: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The probability of falling below the mean plus `surprise`."""
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = np.where(surprise == 0, 0.0, surprise / sd)
    return np.array([erfc(-score / 2**0.5) / 2 for score in scores.ravel().tolist()]).reshape(scores.shape)


def outlier_message(when: str, column: str, distance: float) -> str:
    return (
        f"At time {when}, '{column}' lies {distance:.3g} sds from its prediction, and drags the estimates along. "
        "If it is a mistake, list it under data.missing; if not, the model needs more noise or heavier tails."
    )

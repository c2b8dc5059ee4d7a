"""How well Markov chains have mixed. Each function takes draws as [chains, length]."""

import numpy as np


def _halves(draws: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The chains cut in two, so that drift shows as disagreement; the variance within them; and the pooled one."""
    length = draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(-1, length)
    within = float(halves.var(axis=1, ddof=1).mean())
    return halves, within, within * (length - 1) / length + float(halves.mean(axis=1).var(ddof=1))


def r_hat(draws: np.ndarray) -> float:
    _, within, pooled = _halves(draws)
    return float(np.sqrt(pooled / within)) if within else np.inf


def effective_size(draws: np.ndarray) -> float:
    """With autocorrelations summed in pairs for as long as those stay positive and falling (Geyer, 1992)."""
    halves, within, pooled = _halves(draws)
    if not within:
        return 1.0
    length = halves.shape[1]
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / (length - 1)
    correlations = 1 - (within - covariances) / pooled
    pairs = np.minimum.accumulate(correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(halves.size / max(2 * pairs[pairs > 0].sum() - 1, 1))

"""Direct optimisation, for methods whose likelihood is a smooth function of the parameters."""

import numpy as np
from scipy.optimize import minimize

from tamis.fitting.likelihood import Likelihood
from tamis.fitting.problem import Box, Search
from tamis.fitting.teamwork import Tick

_FIRST_STEP = 0.1


def climb(likelihood: Likelihood, box: Box, start: np.ndarray, iterations: int, tick: Tick) -> Search:
    """A short simplex search, which is not put off by failures or flat ground, then quasi-Newton steps."""
    path, scores, bounds = [start], [-np.inf], [(0, 1)] * len(start)

    def cost(units: np.ndarray) -> float:
        score = likelihood(box.named(units), likelihood.setup.seed)
        tick()
        if score > scores[-1]:
            path.append(units.copy())
            scores.append(score)
        # Far from the maximum, a likelihood falls so steeply that it would wreck a line search.
        return float(np.arcsinh((anchor - score) / 100) * 100) if score > -np.inf else 1e6

    anchor = 0.0
    cost(start)
    anchor = scores[-1] if scores[-1] > -np.inf else 0.0
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, _FIRST_STEP, -_FIRST_STEP))])
    coarse = {"initial_simplex": simplex, "xatol": 0.02, "fatol": np.inf, "maxiter": iterations}
    minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=coarse)
    for _ in range(2 if scores[-1] > -np.inf else 0):
        anchor = scores[-1]
        fine = {"maxiter": iterations, "eps": 1e-7, "ftol": 1e-7, "gtol": 1e-3}
        minimize(cost, path[-1], method="L-BFGS-B", bounds=bounds, options=fine)
    return Search(path[-1], np.array(path), np.array(scores))

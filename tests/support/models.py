"""Python models, in a module that new ranks can import."""

import numpy as np
from scipy import stats


class Ar1:
    states = ("x",)
    observed = ("y",)
    parameters = {"rho": 0.9, "r": 1.0}  # noqa: RUF012

    def initial(self, count, step):
        return {"x": step.rng.normal(0, 1, count)}

    def transition(self, state, step):
        return {"x": step.rng.normal(self.rho * state["x"], 0.5)}

    def log_likelihood(self, state, step):
        return stats.norm.logpdf(step.observed["y"], state["x"], np.sqrt(self.r))

    def observe(self, state, step):
        return {"y": step.rng.normal(state["x"], np.sqrt(self.r))}

"""The bootstrap filter of the `particles` package, collecting weighted means."""

from collections.abc import Callable
from typing import Any

import particles
from harness import serve
from particles.collectors import Moments
from particles.state_space_models import Bootstrap, StochVol


def volatility(job: Any) -> Callable[[], float]:
    problem = Bootstrap(ssm=StochVol(mu=job.mu, rho=job.rho, sigma=job.sigma), data=job.values[:, 0])

    def filtered(count: int = job.particles) -> float:
        means = Moments(mom_func=lambda weights, x: weights @ x)
        algorithm = particles.SMC(fk=problem, N=count, ESSrmin=job.resample_below, collect=[means])
        algorithm.run()
        return algorithm.logLt

    filtered(50)  # it compiles its resampler
    return filtered


serve({"volatility": volatility})

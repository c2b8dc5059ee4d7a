"""What a run holds, in brief."""

from functools import lru_cache
from typing import Any, cast

from tamis.errors import TamisError
from tamis.language.analysis import Passes
from tamis.language.checker import check_model
from tamis.language.tree import Draw, Element, Role
from tamis.result import SERIES, Result
from tamis.spec.job import Spec
from tamis.spec.model import ModelSpec
from tamis_api.encoding import encode
from tamis_api.schemas import Contents, Part

# Where each law has its centre among its arguments.
_CENTRES = {
    "normal": 0,
    "wrapped_normal": 0,
    "cauchy": 0,
    "laplace": 0,
    "student_t": 1,
    "poisson": 0,
    "negative_binomial": 0,
}


def facts_of(spec: Spec) -> dict[str, Any]:
    """What the list of runs shows of a spec, so that it need not load one."""
    return {"size": getattr(spec.filter, "particles", None) or getattr(spec.filter, "members", None)}


def contents_of(result: Result) -> Contents | None:
    estimates = result.estimates
    if estimates is None:
        return None
    ends = result.clock.labels(estimates.times[[0, -1]]) if len(estimates.times) else [None, None]
    return Contents(
        parts=[cast(Part, name) for name in SERIES if getattr(result, name)],
        states=estimates.names,
        observed=list(result.observations or {}),
        truth=list(estimates.truth or {}),
        levels=[str(level) for level in estimates.levels],
        rows=len(estimates.times),
        dates=result.clock.origin is not None,
        first=ends[0],
        last=ends[1],
        marginals=len(result.marginals or []),
        measures=_measures(encode((result.spec or {}).get("model"))),
    )


@lru_cache(16)
def _measures(model_json: bytes) -> dict[str, str]:
    """For each observed element whose law is centred on a state, that state."""
    try:
        spec = ModelSpec.model_validate_json(model_json)
        if spec.python:
            return {}
        model = check_model(spec)
    except (TamisError, ValueError):
        return {}  # a limit may have been lowered since the run
    found: dict[str, str] = {}
    for law in model.observation:
        if not (isinstance(law, Draw) and law.target.variable.role == Role.OBSERVED and law.distribution in _CENTRES):
            continue
        centre = law.arguments[_CENTRES[law.distribution]]
        if isinstance(centre, Element) and centre.variable.role == Role.STATE:
            passes = Passes.of(law.loop, model.parameters)
            observed, states = passes.positions(law.target), passes.positions(centre)
            if observed is not None and states is not None:
                columns, names = law.target.variable.elements, centre.variable.elements
                found |= {columns[j]: names[i] for j, i in zip(observed, states, strict=True)}
    return found

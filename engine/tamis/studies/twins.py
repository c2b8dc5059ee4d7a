"""Keeping simulated data the same when a variant changes the model that would have drawn it."""

import re
from typing import Any

from tamis.spec.job import Spec
from tamis.spec.model import ModelSpec


def on_same_data(spec: Spec, base: Spec, seed: int) -> Spec:
    """`spec` with its seeds filled in and, where their columns agree, its data drawn by `base`'s model."""
    spec = spec.model_copy(update={"seed": seed if spec.seed is None else spec.seed})
    simulation = spec.data.simulate
    if simulation is None:
        return spec
    pinned: dict[str, Any] = {"seed": seed if simulation.seed is None else simulation.seed}
    if simulation.model is None and spec.model != base.model and _columns(spec.model) == _columns(base.model):
        pinned["model"] = base.model
    data = spec.data.model_copy(update={"simulate": simulation.model_copy(update=pinned)})
    return spec.model_copy(update={"data": data})


def data_fingerprint(spec: Spec) -> str:
    """Equal for two specs that are sure to filter the same rows."""
    source = spec.data.model_dump_json(exclude={"simulate": {"model"}, "truth": True})
    simulation = spec.data.simulate
    return source + ((simulation.model or spec.model).model_dump_json() if simulation else str(spec.model.observed))


def _columns(model: ModelSpec) -> list[Any]:
    """The observed columns and inputs, with the values of the parameters that give their sizes."""
    declared = [*model.observed, *model.inputs]
    sizes = [name for each in declared for name in re.findall(r"\w+", each.partition("[")[2])]
    return [*declared, *(model.parameters.get(name) for name in sizes)]

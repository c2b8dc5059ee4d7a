"""Replicates differ only in their seeds, so one check of the spec, reading of the data and filter serve them all."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tamis.job import Job

_SEED, _DATA_SEED = "seed", "data.simulate.seed"
_MOST_JOBS, _MOST_NUMBERS = 256, 4 * 10**6
_SMALL_BYTES = 2 * 10**6  # of a job whose filter is worth keeping


class Replicates:
    def __init__(self) -> None:
        self._jobs: dict[Hashable, Job] = {}
        self._numbers = 0

    def job(self, spec_id: Hashable, seeds: Mapping[str, Any], prepare: Callable[[], Job]) -> Job:
        """`prepare` gives the job of that spec with `seeds` as its overrides."""
        if _SEED not in seeds or not seeds.keys() <= {_SEED, _DATA_SEED}:
            return prepare()
        if (key := (spec_id, _DATA_SEED in seeds)) in self._jobs:
            return _reseeded(self._jobs[key], seeds)
        job = prepare()
        data = job.observations
        numbers = data.values.size + data.inputs.size + len(data.times) * (1 + len(data.truth)) if data else 0
        numbers += sum(values.size for values in job.model.parameters.values())
        if job.ranks == 1 and job.memory_bytes <= _SMALL_BYTES:
            job, numbers = replace(job, spare_methods=[]), numbers + job.memory_bytes // 8
        if len(self._jobs) == _MOST_JOBS or self._numbers + numbers > _MOST_NUMBERS:
            self._jobs, self._numbers = {}, 0
        if numbers <= _MOST_NUMBERS:
            self._jobs[key], self._numbers = job, self._numbers + numbers
        return job


def _reseeded(job: Job, seeds: Mapping[str, Any]) -> Job:
    changes, data = {"seed": seeds[_SEED]}, job.spec.data
    if data.simulate and _DATA_SEED in seeds:
        simulation = data.simulate.model_copy(update={"seed": seeds[_DATA_SEED]})
        changes["data"] = data.model_copy(update={"simulate": simulation})
    return replace(job, spec=job.spec.model_copy(update=changes))

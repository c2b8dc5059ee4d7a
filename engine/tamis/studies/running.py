"""A study on this machine: one run at a time, so that their timings can be compared."""

import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from tamis.errors import TamisError
from tamis.execution import Progress
from tamis.job import Job
from tamis.library import prepare_job, run_job
from tamis.parallel.joining import existing_world
from tamis.parallel.machine import available_cores
from tamis.result import Result
from tamis.spec.job import Spec
from tamis.spec.loading import load_spec
from tamis.spec.study import StudySpec
from tamis.studies.plan import Plan, draw_seed, plan_study
from tamis.studies.replicates import Replicates
from tamis.studies.table import OVERSUBSCRIBED, Tally


def plan_here(study: StudySpec, folder: Path) -> Plan:
    """`folder` is where the study's paths start from, and where a Python model's module may lie."""

    def prepare(spec: Spec) -> Job:
        if spec.data.file is not None:
            spec = load_spec(spec, {"data.file": str(folder / os.path.expanduser(spec.data.file))})
        if spec.model.python and str(folder.absolute()) not in sys.path:
            sys.path.append(str(folder.absolute()))
        return prepare_job(spec)

    world = existing_world()
    return plan_study(study, prepare, seed=world.broadcast(draw_seed()) if world else None)


def _prepared(spec: Spec, seeds: dict[str, int]) -> Job:
    return prepare_job(load_spec(spec, seeds))


def run_plan(plan: Plan, tallies: list[Tally], progress: Callable[[Progress], None]) -> Iterator[tuple[int, Result]]:
    """Each run's row and result, once it is in that row's tally. A failure is counted, and the rest go on."""
    replicates = Replicates()
    for row, replicate in plan.runs():
        seeds = (case := plan.cases[row]).seeds(replicate)
        try:
            job = replicates.job(row, seeds, partial(_prepared, case.spec, seeds))
            result = run_job(job, progress=progress)
        except TamisError as error:
            result = Result.failed(error)
        if result.status == "succeeded" and result.summary:
            is_crowded = existing_world() is None and case.heading.ranks > available_cores()
            tallies[row].add(result.summary, result.estimates, result.warnings + [OVERSUBSCRIBED] * is_crowded)
        else:
            tallies[row].fail((result.error or {}).get("message", result.status))
        yield row, result

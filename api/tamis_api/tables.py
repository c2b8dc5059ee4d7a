"""A study in the store: how it is written down, and its table as its runs finish."""

import threading
from dataclasses import asdict, replace
from typing import Any

from tamis.archive import ArchiveError
from tamis.errors import Notice
from tamis.result import Series
from tamis.studies.plan import Plan
from tamis.studies.table import Heading, StudyRow, Tally, table_of
from tamis_api.views.contents import facts_of
from tamis_worker.store import NewRun, Run, Store

DEFINITION_VERSION = 1


def definition_of(plan: Plan) -> dict[str, Any]:
    return {
        "version": DEFINITION_VERSION,
        "study": plan.study.model_dump(mode="json"),
        "seed": plan.seed,
        "warnings": [asdict(each) for each in plan.warnings],
        "headings": [asdict(case.heading) for case in plan.cases],
    }


def runs_of(plan: Plan) -> list[NewRun]:
    firsts = [
        NewRun(
            case.spec.model_dump(mode="json"),
            case.heading.ranks,
            case.memory_bytes,
            warnings=[asdict(each) for each in case.warnings],
            facts=facts_of(case.spec),
            variant=row,
        )
        for row, case in enumerate(plan.cases)
    ]
    return [
        replace(
            firsts[row],
            name=f"{plan.cases[row].heading.name[:185]} #{replicate + 1}",
            overrides=plan.cases[row].seeds(replicate),
            replicate=replicate,
        )
        for row, replicate in plan.runs()
    ]


class LiveTable:
    """Each finished run is counted once, so a result file is read once however often the table is asked for."""

    def __init__(self, store: Store, study_id: str) -> None:
        self._store, self._study_id = store, study_id
        self.definition = store.studies.definition(study_id)
        replicates = self.definition["study"]["replicates"]
        self._tallies = [Tally(Heading(**each), replicates) for each in self.definition["headings"]]
        self._counted: set[str] = set()
        self._lock = threading.Lock()

    def rows(self) -> list[StudyRow]:
        runs = self._store.studies.runs(self._study_id)
        with self._lock:
            for run in runs:
                if run.finished and run.id not in self._counted:
                    self._count(run)
                    self._counted.add(run.id)
            rows = table_of(self._tallies)
        for run in runs:
            rows[run.variant or 0].runs.append(run.id)
        return rows

    def _count(self, run: Run) -> None:
        tally = self._tallies[run.variant or 0]
        if run.status == "succeeded" and run.summary:
            estimates = self._estimates(run) if tally.needs_estimates(run.summary) else None
            tally.add(run.summary, estimates, [Notice(**each) for each in run.warnings])
        elif run.status == "failed":
            tally.fail((run.error or {}).get("message", "The run failed."))

    def _estimates(self, run: Run) -> Series | None:
        try:
            result = self._store.runs.result(run)
        except ArchiveError:
            return None  # the row keeps its other figures
        return result.estimates if result else None

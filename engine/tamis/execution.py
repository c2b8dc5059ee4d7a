"""Runs a job on every rank of a world: simulate, fit, filter, smooth, forecast, and write up the result."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from tamis.angles import wrapped
from tamis.checkpoint import DAMAGE, Checkpoint, write_checkpoint
from tamis.errors import Notice, TamisError
from tamis.filters.base import Setup
from tamis.filters.loop import Journal, filter_rows, forecast
from tamis.filters.registry import method_class
from tamis.fitting.likelihood import with_parameters
from tamis.fitting.maximum import maximise
from tamis.fitting.pmmh import sample_posterior
from tamis.fitting.teamwork import Team
from tamis.job import Job
from tamis.parallel.world import World
from tamis.result import Result, Series
from tamis.timetable import data_rows, future_rows, marginal_plan

_REPORT_SECONDS = 0.15


class Interrupted(Exception):
    """The run stopped because it was asked to."""


class Progress(NamedTuple):
    phase: str  # compiling, fitting, filtering or finishing
    done: int
    total: int


@dataclass(frozen=True)
class Control:
    """How a caller follows and steers a run. The two functions are called on rank 0 only."""

    progress: Callable[[Progress], None] | None = None
    should_stop: Callable[[], bool] | None = None
    checkpoint: Path | None = None
    checkpoint_seconds: float = 30
    resume_from: Path | None = None  # a folder with no checkpoint of this job starts it afresh
    keep_final_state: bool = False


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """BLAS would otherwise sum in an order that depends on its threads, and so on the machine."""
    return _thread_pools().limit(limits=1, user_api="blas")


def execute(job: Job, world: World | None = None, control: Control | None = None) -> Result:
    """A failure that the user can mend gives a failed result, with the estimates made until then."""
    run = _Run(job, world or World(), control or Control())
    with one_blas_thread():
        try:
            run.carry_out()
        except TamisError as error:
            run.result.status, run.result.error = "failed", error.to_dict()
        result = run.written_up()
    if job.spare_methods is not None and not (result.error or job.spec.fit):
        job.spare_methods.append(run.method)
    return result


class _Run:
    def __init__(self, job: Job, world: World, control: Control) -> None:
        self.job, self.spec, self.world, self.control = job, job.spec, world, control
        self.result = Result("succeeded", job.spec.model_dump(mode="json"), warnings=list(job.warnings))
        self.journal: Journal | None = None
        self.fit_warnings: list[Notice] = []
        self._reported = (0.0, "")
        self._saved_at = perf_counter()

    def carry_out(self) -> None:
        spec, job, result = self.spec, self.job, self.result
        self._report("compiling", 0, job.rows)
        model, self.data = job.model, job.data()
        clock = result.clock = self.data.clock
        result.reading, self.rows = self.data.reading, data_rows(model, spec.model.start, self.data)
        setup, kind = (
            Setup(model, spec.filter, spec.seed or 0, self.world, spec.output, clock),
            method_class(spec.filter.method),
        )
        checkpoint = self._usable_checkpoint()
        if spec.fit:
            setup = self._fitted(setup, checkpoint)
        began = perf_counter()
        setup, notices = kind.tuned(setup, self.rows)
        result.warnings += notices
        spare = job.spare_methods.pop() if job.spare_methods else None
        self.method = spare if spare and spare.restart(setup) else kind(setup)
        self.journal = journal = Journal.blank(self.method, self.rows)
        self.compile_seconds = perf_counter() - began
        if checkpoint and checkpoint.notes["smooth_lag"] == setup.output.smooth_lag:
            with checkpoint.pieces() as pieces:
                self.method.restore(pieces)
            journal.take_saved(checkpoint.notes["journal"], self.method)
        self.resumed_at = journal.done
        wanted = spec.output.marginals
        marginals = marginal_plan(model, wanted, self.rows.times, clock) if wanted else None
        self._report("filtering", journal.done, len(self.rows))
        self.world.start_together()
        filter_rows(self.method, self.rows, journal, marginals, self._between_spans)
        if self.control.keep_final_state:
            self._save()
        self._report("finishing", journal.done, len(self.rows))
        journal.estimates.truth = self.data.truth or None
        if spec.output.smooth:
            result.smoothed = self.method.smoothed(self.rows, journal.estimates)
        if spec.output.forecast:
            future = future_rows(model, spec.output.forecast, self.rows.times, clock)
            result.forecast = forecast(self.method, future, self._stop_if_asked)

    def _fitted(self, setup: Setup, checkpoint: Checkpoint | None) -> Setup:
        def between_rounds(done: int, total: int) -> None:
            self._report("fitting", done, total)
            self._stop_if_asked()

        wanted, began = self.spec.fit, perf_counter()
        assert wanted is not None
        if checkpoint:
            fit, self.fit_warnings = (
                checkpoint.notes["fit"],
                [Notice(*each) for each in checkpoint.notes["fit_warnings"]],
            )
        else:
            search, count = (sample_posterior, wanted.chains) if wanted.method == "pmmh" else (maximise, wanted.starts)
            team = Team(self.world, count * (wanted.iterations or 1), between_rounds)
            fit, self.fit_warnings = search(wanted, setup, self.rows.part(0, self.job.fit_rows or len(self.rows)), team)
            fit["elapsed_s"] = perf_counter() - began
        self.result.fit = fit
        self.result.warnings += self.fit_warnings
        return replace(setup, model=with_parameters(setup.model, fit["parameters"]))

    def _report(self, phase: str, done: int, total: int) -> None:
        last, last_phase = self._reported
        if (
            self.control.progress
            and self.world.rank == 0
            and (phase != last_phase or perf_counter() > last + _REPORT_SECONDS)
        ):
            self.control.progress(Progress(phase, done, total))
            self._reported = (perf_counter(), phase)

    def _is_asked_to_stop(self) -> bool:
        return bool(self.world.rank == 0 and self.control.should_stop and self.control.should_stop())

    def _stop_if_asked(self) -> None:
        if self.world.broadcast(self._is_asked_to_stop()):
            raise Interrupted

    def _between_spans(self) -> None:
        assert self.journal is not None
        self._report("filtering", self.journal.done, len(self.rows))
        is_due = perf_counter() > self._saved_at + self.control.checkpoint_seconds
        must_stop, is_due = self.world.broadcast((self._is_asked_to_stop(), is_due))
        if must_stop or is_due:
            self._save()
        if must_stop:
            raise Interrupted

    def _fingerprint(self, rows: int) -> str:
        """Of all that decides the first `rows` rows' results."""
        deciding = self.spec.model_dump_json(
            include={
                "model": True,
                "filter": True,
                "fit": True,
                "seed": True,
                "output": {"quantiles", "smooth", "predictions", "marginals"},
            },
            exclude_defaults=True,  # so that a key added by a later release does not disown old checkpoints
        )
        digest, part = hashlib.sha256(deciding.encode()), self.rows.part(0, rows)
        fitted = self.rows.part(0, (self.job.fit_rows or len(self.rows)) if self.spec.fit else 0)
        for table in (part.schedule, part.inputs, part.values, fitted.schedule, fitted.inputs, fitted.values):
            digest.update(np.where(np.isnan(table), np.nan, table).tobytes())
        return digest.hexdigest()

    def _save(self) -> None:
        if self.control.checkpoint is None or self.journal is None:
            return
        notes = {
            "fingerprint": self._fingerprint(self.journal.done),
            "journal": self.journal.to_saved(self.method),
            "smooth_lag": self.method.setup.output.smooth_lag,
            "fit": self.result.fit,
            "fit_warnings": [(each.code, each.message) for each in self.fit_warnings],
        }
        if failure := write_checkpoint(self.control.checkpoint, self.world, self.method.state(), notes):
            self._warn_once("checkpoint_failed", f"A checkpoint could not be written ({failure}); the run went on.")
        self._saved_at = perf_counter()

    def _usable_checkpoint(self) -> Checkpoint | None:
        folder, checkpoint, problem = self.control.resume_from, None, None
        if folder is None or not self.world.broadcast(Checkpoint.exists(folder)):
            return None
        try:
            checkpoint = Checkpoint(folder)
            checkpoint.verify(self.world)
            if checkpoint.notes["fingerprint"] != self._fingerprint(checkpoint.notes["journal"]["done"]):
                problem = "is from a run with another model, filter, seed or data"
        except DAMAGE:
            problem = "is damaged"
        if problem := next(filter(None, self.world.collect(problem)), None):
            self._warn_once("checkpoint_unused", f"The checkpoint {problem}, so the run started from its first row.")
        return None if problem else checkpoint

    def _warn_once(self, code: str, message: str) -> None:
        if all(warning.code != code for warning in self.result.warnings):
            self.result.warnings.append(Notice(code, message))

    def written_up(self) -> Result:
        result, journal = self.result, self.journal
        if journal is None:
            return result
        method, done = self.method, journal.done
        estimates = result.estimates = replace(journal.estimates, truth=self.data.truth or None).first_rows(done)
        result.predictions = journal.predictions and journal.predictions.first_rows(done)
        result.observations = dict(zip(method.model.observed_names, self.rows.values[:done].T, strict=True))
        result.marginals = journal.marginals or None
        result.warnings += [*method.warnings(), *method.review(estimates)]
        figures = method.figures()
        timings = self.world.collect((journal.elapsed, self.compile_seconds, dict(method.phase_seconds)))
        elapsed, _, phases = max(timings, key=lambda each: each[0])
        assert estimates.ess is not None and estimates.log_likelihood is not None
        result.summary = {
            "method": self.spec.filter.method,
            "log_likelihood": _finite(estimates.log_likelihood.sum()) if done == len(self.rows) else None,
            "rms": rms_error(estimates, [at for angle in method.model.angles for at in method.model.positions(angle)]),
            "steps": done,
            "ranks": self.world.size,
            "min_ess": _finite(estimates.ess.min(initial=np.inf)),
            "elapsed_s": elapsed,
            "compile_s": max(each[1] for each in timings),
            "phases": phases,
            "bytes_between_islands": None,
            "byte_hops": None,
            "resumed_at": self.resumed_at or None,
            **figures,
        }
        return result


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def rms_error(estimates: Series, angles: list[int]) -> float | None:
    """Over all rows and states that have a truth. An angle's error is the short way round."""
    squares, count, circular = 0.0, 0, set(angles)
    for at, name in enumerate(estimates.names):
        if (truth := (estimates.truth or {}).get(name)) is not None:
            errors = (estimates.mean[:, at] - truth)[~np.isnan(truth)]
            errors = wrapped(errors) if at in circular else errors
            squares, count = squares + float(errors @ errors), count + len(errors)
    return _finite(np.sqrt(squares / count)) if count else None

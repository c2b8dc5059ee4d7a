"""`tamis study`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

from tamis.errors import Notice, SpecError, TamisError
from tamis.spec.loading import parse_value
from tamis.spec.study import StudySpec
from tamis.studies.loading import load_study
from tamis.studies.table import StudyRow, Tally, table_csv, table_of, varied_keys
from tamis_api.cli import INTERRUPTED
from tamis_api.cli.options import make_folder, overrides_of, writing_to
from tamis_api.cli.study_table import print_rows, row_line
from tamis_api.cli.terminal import counted, print_error, print_json, print_warning, progress_bar, say
from tamis_api.encoding import encode

_UPDATE_SECONDS = 0.25  # working out and saving the table takes longer than a small run


@dataclass
class _Outcome:
    """The table so far. It is kept on disk as it grows, since a study may take hours and be cut short."""

    out: Path | None
    speaks: bool = True
    name: str | None = None
    status: str = "running"
    seed: int | None = None
    error: dict[str, Any] | None = None
    warnings: list[Notice] = field(default_factory=list)
    rows: list[StudyRow] = field(default_factory=list)

    def update(self, rows: list[StudyRow]) -> None:
        before, self.rows = self.rows, rows
        self.save()
        for number, row in enumerate(rows if self.speaks else []):
            done = row.replicates + row.failed
            earlier = before[number].replicates + before[number].failed if before else 0
            # A row's first figures and its last; between them, one line in ten.
            if done > earlier and (not earlier or done * 10 // row.planned > earlier * 10 // row.planned):
                say(row_line(row), aside=True)

    def document(self) -> dict[str, Any]:
        shown = {key: getattr(self, key) for key in ("name", "status", "seed", "error", "warnings", "rows")}
        return shown | {"keys": varied_keys(self.rows)}

    def save(self) -> None:
        if self.out and self.rows and self.speaks:
            with writing_to(self.out):
                for name, text in (
                    ("study.csv", table_csv(self.rows).encode()),
                    ("study.json", encode(self.document())),
                ):
                    (self.out / f".{name}").write_bytes(text)
                    (self.out / f".{name}").replace(self.out / name)


def run_study(
    source: str,
    vary: Sequence[str],
    replicates: int | None,
    changes: Sequence[str],
    ranks: int | None,
    as_json: bool,
    out: Path | None,
    url: str | None,
) -> int:
    outcome = _Outcome(out)
    try:
        overrides = overrides_of(changes, ranks) | ({} if replicates is None else {"replicates": replicates})
        study, folder = load_study(source, overrides, dict(map(_values_to_try, vary)))
        make_folder(out)
        outcome.name = study.name
        _on_service(study, folder, url, outcome) if url else _here(study, folder, outcome)
        status = int(outcome.status != "succeeded" or any(row.failed for row in outcome.rows))
        outcome.save()
    except KeyboardInterrupt:
        outcome.status, status = "cancelled", INTERRUPTED
        outcome.save()
    except TamisError as error:
        outcome.status, outcome.error, status = "failed", error.to_dict(), error.exit_status
    if outcome.speaks:
        print_json(outcome.document()) if as_json else _print_outcome(outcome)
    return status


def _values_to_try(text: str) -> tuple[str, list[Any]]:
    key, equals, listed = text.partition("=")
    values = parse_value(f"[{listed}]")
    if not (equals and key.strip() and isinstance(values, list) and values):
        raise SpecError("bad_override", f"--vary {text[:80]!r} is not like filter.particles=100,1000.")
    return key.strip(), values


def _here(study: StudySpec, folder: Path, outcome: _Outcome) -> None:
    from tamis.library import is_first_rank
    from tamis.studies.running import plan_here, run_plan

    outcome.speaks = is_first_rank()
    plan = plan_here(study, folder)
    outcome.seed, outcome.warnings = plan.seed, plan.warnings
    tallies = [Tally(case.heading, study.replicates) for case in plan.cases]
    total, finished, update_at = len(tallies) * study.replicates, 0, monotonic()

    def show_progress(now: Any) -> None:
        share = now.done / now.total if now.phase == "filtering" and now.total else float(now.phase == "finishing")
        show("runs", round(100 * (finished + share)), 100 * total)

    with progress_bar(outcome.speaks) as show:
        try:
            for _ in run_plan(plan, tallies, show_progress):
                finished += 1
                if finished <= len(tallies) or monotonic() >= update_at:
                    outcome.update(table_of(tallies))
                    update_at = monotonic() + _UPDATE_SECONDS
        finally:
            if finished:
                outcome.update(table_of(tallies))
    outcome.status = "succeeded" if any(row.replicates for row in outcome.rows) else "failed"


def _on_service(study: StudySpec, folder: Path, url: str, outcome: _Outcome) -> None:
    from tamis_api.client import Client

    with Client(url) as client, progress_bar() as show:
        study_id = client.submit_study(study, folder)
        say(f"Submitted: {client.url}/#/studies/{study_id}", aside=True)
        try:
            for now in client.follow_study(study_id):
                show("runs", now.counts.total - now.counts.queued - now.counts.running, now.counts.total)
                outcome.status, outcome.seed, outcome.warnings = now.status, now.seed, now.warnings
                outcome.update(now.rows)
        except KeyboardInterrupt:
            client.cancel_study(study_id)
            raise


def _print_outcome(outcome: _Outcome) -> None:
    if outcome.rows:
        stopped = ", stopped early" if outcome.status == "cancelled" else ""
        say(f"\n{outcome.name or 'Study'} (first seed {outcome.seed}{stopped})", "bold")
        print_rows(outcome.rows)
        if outcome.out:
            say(f"\nWritten to {outcome.out}", "dim")
    for warning in outcome.warnings:
        print_warning(warning.message)
    by_code: dict[str, list[tuple[str, str]]] = {}
    for row in outcome.rows:
        for warning in row.warnings:
            by_code.setdefault(warning.code, []).append((row.name, warning.message))
    for (name, message), *others in by_code.values():
        also = f" and {counted(len(others), 'other row')}" if others else ""
        print_warning(f"In '{name}'{also}: {message}")
    for row in outcome.rows:
        for message in row.errors:
            print_error(f"In '{row.name}': {message}")
    if outcome.error:
        print_error(outcome.error["message"])

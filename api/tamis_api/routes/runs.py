"""Runs: accepting, listing, following and ending them."""

import logging
from collections.abc import AsyncIterable
from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from tamis.errors import SpecError
from tamis.job import Job
from tamis.spec.loading import build_spec, to_yaml
from tamis_api import schemas
from tamis_api.backend import Backend
from tamis_api.continuation import continued
from tamis_api.openapi import ROWS_BODY, SPEC_BODY
from tamis_api.routes.common import (
    Body,
    Limit,
    Offset,
    Once,
    TheBackend,
    TheRun,
    accepted,
    changes,
    json_stream,
    known_parameters,
    run_fields,
    spec_document,
)
from tamis_api.views.comparison import Side, compare
from tamis_api.views.contents import facts_of
from tamis_worker.store import SORT_KEYS, Conflict, Idempotency, NewRun, Run

log = logging.getLogger(__name__)
router = APIRouter(tags=["runs"], dependencies=[Depends(known_parameters)])

_MOST_COMPARED = 20


@router.post("/runs", status_code=202, openapi_extra=SPEC_BODY)
async def create_run(body: Body, once: Once, backend: TheBackend, response: Response) -> schemas.Accepted:
    """Check a spec, in JSON or YAML, and queue it."""

    def admit() -> Run:
        return _replayed(backend, once) or _queue(backend, backend.prepare(build_spec(spec_document(body))), once)

    return accepted(response, "runs", await backend.heavy(admit))


@router.post("/runs/{run_id}/observations", status_code=202, openapi_extra=ROWS_BODY)
async def append_rows(
    run: TheRun, body: Body, once: Once, backend: TheBackend, request: Request, response: Response
) -> schemas.Accepted:
    """Queue a new run that carries on from this one's final state, over more rows.

    The body is a `data` section with `inline` or `dataset`, whose other keys default to the run's;
    or bare columns, a list of records, or CSV text.
    """

    def extended() -> Job:
        return continued(backend, _job_to_continue(backend, run), body, request.headers.get("content-type", "").lower())

    def admit() -> Run:
        return _replayed(backend, once) or _queue(backend, extended(), once, run.id)

    return accepted(response, "runs", await backend.heavy(admit))


def _replayed(backend: Backend, once: Idempotency | None) -> Run | None:
    earlier = backend.store.replay(once) if once else None
    return backend.store.runs.get(earlier) if earlier else None


def _queue(backend: Backend, job: Job, once: Idempotency | None, parent_id: str | None = None) -> Run:
    run = backend.store.runs.create(replace(NewRun.of(job, parent_id), facts=facts_of(job.spec)), once)
    backend.dispatcher.send(run.id)
    log.info("Accepted a run", extra={"run_id": run.id})
    return run


def _job_to_continue(backend: Backend, run: Run) -> Job:
    if run.status != "succeeded":
        raise Conflict("not_finished", f"Rows can be added only to a run that succeeded; {run.id} is {run.status}.")
    if (job := backend.store.runs.job(run)) is None:
        raise Conflict("run_in_study", "A study's runs keep no final state. Post this run's spec as a run of its own.")
    return job


@router.get("/runs")
def list_runs(
    backend: TheBackend,
    search: Annotated[str, Query(max_length=500, description="Words of the name, the method or the id.")] = "",
    status: Annotated[list[schemas.Status], Query()] = [],  # noqa: B006
    study: Annotated[str | None, Query(description="This study's runs, which are otherwise left out.")] = None,
    sort: Annotated[
        str, Query(pattern=f"^-?({'|'.join(SORT_KEYS)})$", description="A key, after `-` for descending order.")
    ] = "-created_at",
    limit: Limit = 50,
    offset: Offset = 0,
) -> schemas.Page[schemas.RunItem]:
    """The runs, newest first."""
    page = backend.store.runs.page(
        search=search,
        statuses=status,
        study_id=study,
        in_studies=False,
        sort=sort.removeprefix("-"),
        descending=sort.startswith("-"),
        limit=limit,
        offset=offset,
    )
    items = [schemas.RunItem(**run_fields(run)) for run in page.items]
    return schemas.Page(items=items, total=page.total, limit=limit, offset=offset)


@router.get("/runs/{run_id}")
def get_run(
    run_id: str,
    backend: TheBackend,
    inline: Annotated[bool, Query(description="False leaves `data.inline` out of the spec.")] = True,
) -> schemas.Run:
    """The result without its series, or the progress towards it."""
    run = backend.store.runs.get(run_id)
    spec = backend.store.runs.spec(run_id) if inline else backend.outline(run_id)
    return schemas.Run(
        **run_fields(run),
        **backend.store.runs.details(run_id),
        spec=spec,
        contents=backend.contents(run),
        can_continue=run.status == "succeeded" and run.study_id is None and not spec["data"].get("simulate"),
    )


@router.get(
    "/runs/{run_id}/spec", response_model=schemas.Document, responses={200: {"content": {"application/yaml": {}}}}
)
async def get_spec(run_id: str, backend: TheBackend, format: Literal["json", "yaml"] = "json") -> Response:
    """The whole spec, with its seed, ready to be posted again."""
    spec = await backend.heavy(backend.store.runs.spec, run_id)
    if format == "json":
        return json_stream(spec)
    return Response(await backend.heavy(to_yaml, _without_blanks(spec)), media_type="application/yaml")


def _without_blanks(section: dict[str, Any]) -> dict[str, Any]:
    """Keys that say nothing are left out. `where` and `inline` hold the user's own keys."""
    return {
        key: _without_blanks(value) if isinstance(value, dict) and key not in ("where", "inline") else value
        for key, value in section.items()
        if value not in (None, "", {}) and (value != [] or key == "quantiles")
    }


@router.get("/runs/{run_id}/events", response_class=EventSourceResponse)
async def follow_run(run: TheRun, backend: TheBackend) -> AsyncIterable[ServerSentEvent]:
    """`progress` events and then one `done`, each with the run as the list gives it."""
    async for now in changes(lambda: backend.store.runs.get(run.id), 0.25):
        yield ServerSentEvent(data=schemas.RunItem(**run_fields(now)), event="done" if now.finished else "progress")
        if now.finished:
            return


@router.post("/runs/{run_id}/cancel")
def cancel_run(run_id: str, backend: TheBackend) -> schemas.RunItem:
    """Stop the run. One that has finished is left as it is."""
    return schemas.RunItem(**run_fields(backend.store.runs.cancel(run_id)))


@router.delete("/runs/{run_id}", status_code=204)
def delete_run(run_id: str, backend: TheBackend) -> None:
    """Stop the run, and remove it with its result."""
    backend.store.runs.delete(run_id)


@router.get("/compare")
async def compare_runs(
    backend: TheBackend, runs: Annotated[list[str], Query(description="Ids, with commas between them.")]
) -> schemas.Comparison:
    """Summaries, the spec keys that differ, the distance between estimates, and what makes the comparison unfair."""
    ids = [word for each in runs for part in each.split(",") if (word := part.strip())]
    if not 1 <= len(ids) <= _MOST_COMPARED:
        raise SpecError("bad_request", f"runs: give from 1 to {_MOST_COMPARED} ids, not {len(ids)}.", key="runs")

    def side(run_id: str) -> Side:
        run = backend.store.runs.get(run_id)
        contents = backend.contents(run)
        compared = schemas.ComparedRun(**run_fields(run), contents=contents)
        return Side(compared, backend.store.runs.spec(run_id), backend.result(run) if contents else None)

    return await backend.heavy(lambda: compare([side(each) for each in ids]))

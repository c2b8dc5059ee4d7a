"""Studies: one spec run many ways, and the table of their errors and costs."""

from collections.abc import AsyncIterable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from tamis.presets.studies import study_names, study_text
from tamis.spec.loading import parse_document
from tamis.studies.loading import build_study
from tamis.studies.plan import plan_study
from tamis.studies.table import table_csv, varied_keys
from tamis_api import catalogue, schemas
from tamis_api.backend import Backend, without_inline
from tamis_api.openapi import STUDY_BODY
from tamis_api.routes.common import Body, Limit, Offset, Once, TheBackend, accepted, changes, csv_file
from tamis_api.tables import definition_of, runs_of
from tamis_worker.store import NotFound, Study

router = APIRouter(prefix="/studies", tags=["studies"])


def _study(study_id: str, backend: TheBackend) -> Study:
    return backend.store.studies.get(study_id)


TheStudy = Annotated[Study, Depends(_study)]


def _item_fields(study: Study) -> dict[str, Any]:
    return vars(study) | {"status": study.status, "counts": study.counts | {"total": sum(study.counts.values())}}


def _whole(backend: Backend, study: Study, inline: bool = False) -> schemas.Study:
    """`study` was read before its rows, so a study that says it has finished has them all."""
    table = backend.table(study.id)
    rows, document = table.rows(), table.definition["study"]
    return schemas.Study(
        **_item_fields(study),
        description=document["description"],
        study=document if inline else document | {"spec": without_inline(document["spec"])},
        seed=table.definition["seed"],
        keys=varied_keys(rows),
        warnings=table.definition["warnings"],
        rows=rows,
    )


@router.post("", status_code=202, openapi_extra=STUDY_BODY)
async def create_study(body: Body, once: Once, backend: TheBackend, response: Response) -> schemas.Accepted:
    """Check every variant, and queue all their replicates."""

    def admit() -> Study:
        if once and (earlier := backend.store.replay(once)):
            return backend.store.studies.get(earlier)
        most_runs = backend.settings.max_study_runs
        plan = plan_study(build_study(parse_document(body), most_runs), backend.prepare, most_runs)
        name = plan.study.name or plan.cases[0].spec.name
        study = backend.store.studies.create(name, definition_of(plan), runs_of(plan), once)
        backend.dispatcher.send(study.id)
        return study

    return accepted(response, "studies", await backend.heavy(admit))


@router.get("")
def list_studies(backend: TheBackend, limit: Limit = 50, offset: Offset = 0) -> schemas.Page[schemas.StudyItem]:
    """The studies, newest first."""
    page = backend.store.studies.page(limit=limit, offset=offset)
    items = [schemas.StudyItem(**_item_fields(study)) for study in page.items]
    return schemas.Page(items=items, total=page.total, limit=limit, offset=offset)


@router.get("/presets")
def list_study_presets() -> schemas.Listing[schemas.StudyPresetItem]:
    """The shipped studies. Post `{"preset": NAME}` to start one."""
    return schemas.Listing(items=catalogue.studies())


@router.get("/presets/{name}")
def get_study_preset(name: str) -> schemas.StudyPreset:
    if name not in study_names():
        raise NotFound("shipped study", name)
    document = build_study({"preset": name}).model_dump(mode="json")
    return schemas.StudyPreset(**vars(catalogue.study_item(name)), study=document, text=study_text(name))


@router.get("/{study_id}", response_model=schemas.Study, responses={200: {"content": {"text/csv": {}}}})
async def get_study(
    study: TheStudy,
    backend: TheBackend,
    format: Literal["json", "csv"] = "json",
    inline: Annotated[bool, Query(description="False leaves `data.inline` out of the spec.")] = True,
) -> schemas.Study | Response:
    """One row for each variant, with the statistics of the replicates that have finished."""
    whole = await backend.heavy(_whole, backend, study, inline)
    return whole if format == "json" else csv_file(await backend.heavy(table_csv, whole.rows), f"study-{study.id}.csv")


@router.get("/{study_id}/events", response_class=EventSourceResponse)
async def follow_study(study: TheStudy, backend: TheBackend) -> AsyncIterable[ServerSentEvent]:
    """`progress` events and then one `done`, each with the whole study but for its inline data."""
    async for now in changes(lambda: backend.store.studies.get(study.id), 0.5):
        is_done = now.status in schemas.FINISHED
        try:
            whole = await backend.heavy(_whole, backend, now)
        except NotFound:
            return
        yield ServerSentEvent(data=whole, event="done" if is_done else "progress")
        if is_done:
            return


@router.post("/{study_id}/cancel")
def cancel_study(study_id: str, backend: TheBackend) -> schemas.Study:
    """Stop the runs that have not finished. The rest keep their figures."""
    return _whole(backend, backend.store.studies.cancel(study_id))


@router.delete("/{study_id}", status_code=204)
def delete_study(study_id: str, backend: TheBackend) -> None:
    """Stop the study, and remove it with its runs."""
    backend.store.studies.delete(study_id)

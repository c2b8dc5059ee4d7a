"""Uploaded files, and how they are read."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Response, UploadFile
from pydantic import ValidationError

from tamis.data.reader import describe
from tamis.errors import SpecError
from tamis.spec.data import SOURCES, DataSpec
from tamis.spec.loading import parse_document, validation_error
from tamis_api import schemas
from tamis_api.openapi import READING_BODY
from tamis_api.routes.common import PREFIX, Body, Limit, Offset, TheBackend
from tamis_worker.store import Dataset

router = APIRouter(prefix="/datasets", tags=["datasets"])


def _shown(dataset: Dataset, reading: dict[str, Any] | None) -> schemas.Dataset:
    return schemas.Dataset.model_validate(vars(dataset) | {"bytes": dataset.size, "reading": reading})


@router.post("", status_code=201)
async def upload_dataset(file: UploadFile, backend: TheBackend, response: Response) -> schemas.Dataset:
    """Keep a file, and say how it was read. A spec names it as `data: {dataset: ID}`."""
    name = Path((file.filename or "").replace("\\", "/")).name
    name = "".join(filter(str.isprintable, name))[-200:] or "upload"
    dataset = await backend.heavy(backend.store.datasets.add, name, file.file, describe)
    response.headers["Location"] = f"{PREFIX}/datasets/{dataset.id}"
    return _shown(dataset, dataset.reading)


@router.get("")
def list_datasets(backend: TheBackend, limit: Limit = 50, offset: Offset = 0) -> schemas.Page[schemas.Dataset]:
    """The datasets, newest first, without their `reading`."""
    page = backend.store.datasets.page(limit=limit, offset=offset)
    return schemas.Page(items=[_shown(each, None) for each in page.items], total=page.total, limit=limit, offset=offset)


@router.get("/{dataset_id}")
def get_dataset(dataset_id: str, backend: TheBackend) -> schemas.Dataset:
    dataset = backend.store.datasets.get(dataset_id)
    return _shown(dataset, dataset.reading)


@router.post("/{dataset_id}/describe", openapi_extra=READING_BODY)
async def describe_dataset(dataset_id: str, body: Body, backend: TheBackend) -> schemas.Dataset:
    """How the file reads under the keys of a `data` section. Nothing is changed."""

    def reply() -> schemas.Dataset:
        dataset = backend.store.datasets.get(dataset_id)
        section = parse_document(body) if body.strip() else {}
        if section.get("dataset") == dataset_id:
            del section["dataset"]
        if source := next((key for key in SOURCES if section.get(key) is not None), None):
            raise SpecError(
                "bad_value", f"{source}: the source here is the dataset; give only how to read it.", key=source
            )
        try:
            data = DataSpec.model_validate(section)
        except ValidationError as mistakes:
            raise validation_error(mistakes, DataSpec) from None
        return _shown(dataset, describe(dataset.path, data))

    return await backend.heavy(reply)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: str, backend: TheBackend) -> None:
    """Remove the file. Finished runs keep their results."""
    backend.store.datasets.delete(dataset_id)

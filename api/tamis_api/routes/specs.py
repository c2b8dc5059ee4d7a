"""Help in writing a spec: checks, presets and the methods' settings."""

from fastapi import APIRouter

from tamis.errors import TamisError
from tamis.presets import preset_document, preset_names, preset_text
from tamis.spec.job import Spec
from tamis.spec.loading import build_spec, expand_preset, parse_document, to_yaml
from tamis_api import catalogue, schemas
from tamis_api.openapi import SPEC_BODY
from tamis_api.routes.common import Body, TheBackend, spec_document
from tamis_worker.store import NotFound

router = APIRouter(tags=["specs"])


@router.post("/specs/check", openapi_extra=SPEC_BODY)
async def check_spec(body: Body, backend: TheBackend) -> schemas.Check:
    """A spec's mistakes, the methods that fit it, and the memory it needs. A spec with mistakes gives 200 too."""

    def reply() -> schemas.Check:
        expanded = None
        try:
            document = spec_document(body)
            expanded = expand_preset(document)
            return schemas.Check(**backend.check(build_spec(document)), spec=expanded)
        except TamisError as error:
            return schemas.Check(valid=False, errors=list(error.problems), spec=expanded)

    return await backend.heavy(reply)


@router.post("/specs/yaml", openapi_extra=SPEC_BODY)
async def convert_spec(body: Body, backend: TheBackend) -> schemas.SpecText:
    """A document in JSON or YAML, given back as both. Its keys are not checked."""
    document = await backend.heavy(parse_document, body)
    return schemas.SpecText(spec=document, text=await backend.heavy(to_yaml, document))


@router.get("/specs/schema")
def get_schema() -> schemas.Document:
    """The JSON Schema of a spec."""
    return Spec.model_json_schema()


@router.get("/methods")
def list_methods() -> schemas.Listing[schemas.Method]:
    """Every filter, with its settings as form fields."""
    return schemas.Listing(items=catalogue.methods())


@router.get("/presets")
def list_presets() -> schemas.Listing[schemas.PresetItem]:
    return schemas.Listing(items=catalogue.presets())


@router.get("/presets/{name}")
def get_preset(name: str) -> schemas.Preset:
    if name not in preset_names():
        raise NotFound("preset", name)
    return schemas.Preset(**vars(catalogue.preset_item(name)), spec=preset_document(name), text=preset_text(name))

"""The OpenAPI document. Specs reach their routes as text, so their schemas and examples are added here."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from tamis.presets import preset_names
from tamis.presets.studies import study_names
from tamis.spec.job import Spec
from tamis.spec.study import StudySpec

_REFERENCE = "#/components/schemas/{model}"

_OWN_MODEL = {
    "name": "A level that wanders",
    "model": {
        "states": ["level"],
        "observed": ["volume"],
        "parameters": {"q": 1469.1, "r": 15099},
        "initial": "level ~ normal(1000, 300)",
        "transition": "level ~ normal(level, sqrt(q))",
        "observation": "volume ~ normal(level, sqrt(r))",
    },
    "data": {"inline": {"year": [1871, 1872, 1873, 1874], "volume": [1120, 1160, None, 1210]}, "time": "year"},
    "filter": {"method": "global", "particles": 10000},
}


def _body(model: str, examples: dict[str, Any]) -> dict[str, Any]:
    schema = {"$ref": _REFERENCE.format(model=model)}
    named = {summary: {"summary": summary, "value": value} for summary, value in examples.items()}
    content = {"application/json": {"schema": schema, "examples": named}, "application/yaml": {"schema": schema}}
    return {"requestBody": {"required": True, "content": content}}


SPEC_BODY = _body(
    "Spec",
    {
        "A preset with more particles": {"preset": "nile", "filter": {"particles": 50000}},
        "Your own equations and data": _OWN_MODEL,
        "Fit, smooth and forecast": {
            "preset": "nile",
            "filter": {"method": "kalman"},
            "fit": {"parameters": {"q": [10, 100000], "r": [10, 100000]}},
            "output": {"smooth": True, "predictions": True, "forecast": {"steps": 10}},
        },
    },
)
STUDY_BODY = _body(
    "StudySpec",
    {
        "How many particles": {"spec": {"preset": "nile"}, "vary": {"filter.particles": [100, 1000]}, "replicates": 3},
        "Named variants": {
            "spec": {"preset": "nile"},
            "variants": [
                {"name": "exact", "filter": {"method": "kalman"}},
                {"name": "islands", "filter": {"method": "alps", "particles": 4096}},
            ],
        },
    },
)
ROWS_BODY = _body("DataSpec", {"Two more years of the Nile": {"inline": {"year": [1971, 1972], "volume": [810, 770]}}})
READING_BODY = _body("DataSpec", {"Another marker of missing values": {"missing": [-99.99]}})


def complete_openapi(app: FastAPI) -> None:
    generate = app.openapi

    def completed() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        document = generate()
        _, found = models_json_schema([(Spec, "validation"), (StudySpec, "validation")], ref_template=_REFERENCE)
        models = found["$defs"]
        for name, presets in (("Spec", preset_names()), ("StudySpec", study_names())):
            preset = {"type": "string", "enum": presets, "description": "The other keys are merged over this one."}
            models[name]["properties"]["preset"] = preset
            models[name]["anyOf"] = [{"required": models[name].pop("required")}, {"required": ["preset"]}]
        document["components"]["schemas"] |= models
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"token": []}]
        return document

    app.openapi = completed  # type: ignore[method-assign]

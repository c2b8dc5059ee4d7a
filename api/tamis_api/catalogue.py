"""What Tamis offers: presets, shipped studies, and each method's settings."""

from functools import cache
from typing import Any, get_args

from tamis.presets import preset_document, preset_names
from tamis.presets.studies import study_names
from tamis.spec.filter import FilterSpec
from tamis.studies.loading import build_study
from tamis.studies.plan import count_runs
from tamis_api.schemas import Method, MethodField, PresetItem, StudyPresetItem

_METHODS = {
    "global": ("Particle filter", "Any model. Resamples over all the particles: the place to start."),
    "hierarchical": ("Hierarchical islands", "Islands resample themselves, and whole islands are copied when needed."),
    "alps": ("ALPS", "Islands on a torus resample in shifting groups of four, so particles only visit neighbours."),
    "block": ("Block particle filter", "Many states with local observations: each block is resampled by its own."),
    "parallel_block": ("Parallel block filters", "Several block filters with shifted blocks, which hides the seams."),
    "rao_blackwell": ("Rao-Blackwellised particles", "Integrates out the states that are linear given the others."),
    "deterministic": ("Deterministic particles", "No state noise: fixed tracks are weighed, and never resampled."),
    "grid": ("Grid", "A few states: carries the whole density on a grid, with no Monte Carlo error."),
    "kalman": ("Kalman filter", "Linear Gaussian models: exact, and the quickest."),
    "enkf": ("Ensemble Kalman filter", "Many states and nearly Gaussian errors, with a small ensemble."),
    "letkf": ("Local ensemble Kalman filter", "Very many states: each is updated by the observations near it."),
}
_EXAMPLES = {
    "islands": [4, 4],
    "blocks": [["x[0]", "x[1]"], ["x[2]", "x[3]"]],
    "offsets": [0, 5],
    "linear": ["a"],
    "axes": {"x": [-10, 10, 200]},
}


@cache
def presets() -> list[PresetItem]:
    return [preset_item(name) for name in preset_names()]


def preset_item(name: str) -> PresetItem:
    document = preset_document(name)
    method = document.get("filter", {}).get("method", "global")
    return PresetItem(
        name=name, title=document.get("name", name), description=document.get("description", ""), method=method
    )


@cache
def studies() -> list[StudyPresetItem]:
    return [study_item(name) for name in study_names()]


def study_item(name: str) -> StudyPresetItem:
    study = build_study({"preset": name})
    return StudyPresetItem(
        name=name, title=study.name or name, description=study.description or "", runs=count_runs(study)
    )


@cache
def methods() -> list[Method]:
    found = []
    for options in get_args(FilterSpec):
        properties = options.model_json_schema()["properties"]
        method = properties.pop("method")["const"]
        title, description = _METHODS[method]
        fields = [_field(name, schema) for name, schema in properties.items()]
        found.append(Method(method=method, title=title, description=description, fields=fields))
    return found


def _field(name: str, schema: dict[str, Any]) -> MethodField:
    choices = [each for each in schema.get("anyOf", [schema]) if each.get("type") != "null"]
    only = schema | choices[0] if len(choices) == 1 else {}
    kind: Any = "choice" if "enum" in only else only["type"] if only.get("type") in ("integer", "number") else "json"
    return MethodField(
        name=name,
        type=kind,
        default=schema.get("default"),
        description=schema.get("description", ""),
        choices=only.get("enum"),
        minimum=next((only[key] for key in ("ge", "minimum", "exclusiveMinimum") if key in only), None),
        maximum=next((only[key] for key in ("le", "maximum") if key in only), None),
        example=_EXAMPLES.get(name),
    )

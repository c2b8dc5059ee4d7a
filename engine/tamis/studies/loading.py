"""From a document, a file or a shipped study's name to a checked `StudySpec`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tamis.errors import SpecError, did_you_mean
from tamis.limits import limits
from tamis.presets import preset_names
from tamis.presets.studies import study_names, study_text
from tamis.spec.loading import apply_overrides, expand_preset, merge, parse_document, validation_error
from tamis.spec.loading.documents import Document
from tamis.spec.study import StudySpec
from tamis.studies.plan import enforce_runs

_CHANGES = ("set", "overrides", "spec")


def build_study(document: Mapping[str, Any], most_runs: int | None = None) -> StudySpec:
    """Expand `preset`, which names a shipped study, and check the keys. No file of the user's is opened."""
    whole = {key: value for key, value in document.items() if value is not None}
    if "spec" not in whole and ("model" in whole or whole.get("preset") in preset_names()):
        spec = {key: value for key, value in whole.items() if key not in StudySpec.model_fields}
        whole = {key: value for key, value in whole.items() if key not in spec} | {"spec": spec}
    if isinstance(variants := whole.get("variants"), list | Mapping):
        enforce_runs(len(variants), most_runs)  # before the time that it takes to check each
        whole["variants"] = _listed(variants)
    if isinstance(vary := whole.get("vary"), Mapping):
        whole["vary"] = _dotted(vary)
    if (name := whole.pop("preset", None)) is not None:
        shipped = build_study(parse_document(study_text(name))).model_dump()
        if isinstance(whole.get("spec"), Mapping):
            whole["spec"] = merge(shipped["spec"], whole["spec"])
        whole = shipped | whole
    if "seed" in whole and isinstance(base := whole.get("spec"), str | Mapping):
        whole["spec"] = {**({"preset": base} if isinstance(base, str) else base), "seed": whole.pop("seed")}
    try:
        return StudySpec.model_validate(whole)
    except ValidationError as mistakes:
        lines = document.lines() if isinstance(document, Document) else {}
        raise validation_error(mistakes, StudySpec, lines) from None


def _listed(variants: list[Any] | Mapping[str, Any]) -> list[Any]:
    """Variants may be given as `{name: changes}`, and may hold their changes under one of `_CHANGES`."""
    if isinstance(variants, Mapping):
        variants = [
            {**(each or {}), "name": name} if isinstance(each, Mapping | None) else each
            for name, each in variants.items()
        ]
    return [_unwrapped(each) if isinstance(each, Mapping) else each for each in variants]


def _unwrapped(variant: Mapping[str, Any]) -> dict[str, Any]:
    wrappers = [key for key in _CHANGES if isinstance(variant.get(key), Mapping)]
    within = {key: value for wrapper in wrappers for key, value in variant[wrapper].items()}
    return within | {key: value for key, value in variant.items() if key not in wrappers}


def _dotted(vary: Mapping[str, Any]) -> dict[str, Any]:
    """`{filter: {particles: [...]}}` as `{filter.particles: [...]}`."""
    flat: dict[str, Any] = {}
    for key, values in vary.items():
        is_nested = isinstance(values, Mapping) and values
        flat |= {f"{key}.{inner}": each for inner, each in _dotted(values).items()} if is_nested else {key: values}
    return flat


def load_study(source: str, overrides: Mapping[str, Any], vary: Mapping[str, list[Any]]) -> tuple[StudySpec, Path]:
    """The study in a file or of that name, and the folder that its paths start from.

    A job's spec or preset stands for a study of that job. `overrides` go to the study's own keys, or else to its spec.
    `vary` is added to the study's.
    """
    document, folder = _open(source)
    if "model" in document or document.get("preset") in preset_names():
        document.setdefault("name", expand_preset(document).get("name"))
    elif isinstance(inner := document.get("spec"), str) and inner not in preset_names():
        document["spec"], folder = _open(str(folder / inner))
    study = build_study(document)
    if not (overrides or vary):
        return study, folder
    own = {key: value for key, value in overrides.items() if key in StudySpec.model_fields}
    of_spec = {key.removeprefix("spec."): value for key, value in overrides.items() if key not in own}
    if isinstance(of_spec.get("data.file"), str):
        of_spec["data.file"] = str(Path(of_spec["data.file"]).expanduser().absolute())
    spec = apply_overrides(expand_preset(study.spec), of_spec) if of_spec else study.spec
    # A key that is set is no longer varied.
    varied = {key: values for key, values in study.vary.items() if key not in of_spec} | dict(vary)
    return build_study(study.model_dump() | {"spec": spec, "vary": varied} | own), folder


def _open(source: str) -> tuple[dict[str, Any], Path]:
    known = [*study_names(), *preset_names()]
    try:
        path = Path(source).expanduser()
        if source in known and not path.is_file():
            return {"preset": source}, Path()
        with path.open("rb") as file:
            return parse_document(file.read(limits().spec_bytes + 1)), path.parent
    except FileNotFoundError:
        hint = did_you_mean(source, known) or "`tamis presets` lists the shipped ones."
        raise SpecError("spec_not_found", f"There is no file, study or preset '{source}'. {hint}") from None
    except (OSError, ValueError, RuntimeError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise SpecError("spec_not_found", f"The study {source[:200]!r} cannot be opened: {cause}.") from None

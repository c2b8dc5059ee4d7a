"""A document, its preset and its overrides to a `Spec`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from tamis.errors import SpecError, did_you_mean
from tamis.limits import limits
from tamis.spec.job import Spec
from tamis.spec.loading.documents import Document, parse_document
from tamis.spec.loading.merging import METHODS, apply_overrides, merge
from tamis.spec.loading.mistakes import sections_in, validation_error


def expand_preset(document: Mapping[str, Any]) -> dict[str, Any]:
    """`document` merged over the preset that it names, if it names one."""
    from tamis.presets import preset_document

    own = dict(document)
    return own if (preset := own.pop("preset", None)) is None else merge(preset_document(preset), own)


def build_spec(document: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Spec:
    """Expand `preset`, apply dotted `overrides`, and check the keys and values. No file is opened."""
    if not isinstance(document, Mapping):
        raise SpecError("bad_spec", "A spec is a mapping of keys such as `model` and `data`.")
    overrides = dict(overrides or {})
    whole = expand_preset({**document, "preset": overrides.pop("preset", document.get("preset"))})
    if overrides:
        whole = apply_overrides(whole, overrides)
    if isinstance(method := whole.get("filter"), str):
        whole["filter"] = {"method": method}
    whole = _without_blanks(whole, Spec)
    try:
        return Spec.model_validate(whole)
    except ValidationError as mistakes:
        lines = document.lines() if isinstance(document, Document) else {}
        set_elsewhere = [tuple(key.split(".")) for key in overrides]
        lines = {path: line for path, line in lines.items() if all(path != key[: len(path)] for key in set_elsewhere)}
        raise validation_error(mistakes, Spec, lines) from None


def load_spec(source: str | Path | Mapping[str, Any] | Spec, overrides: Mapping[str, Any] | None = None) -> Spec:
    """The spec in a file, a preset or a mapping, with `data.file` made absolute.

    A path within a file is relative to that file; any other, to the working folder.
    If the file names a Python model, its folder joins `sys.path`, so that a module beside it can be imported.
    """
    folder = Path()
    if isinstance(source, Spec):
        spec = build_spec(source.model_dump(), overrides) if overrides else source
    elif isinstance(source, str | Path):
        document, folder = _open(source)
        spec = build_spec(document, overrides)
        if spec.model.python and str(folder.absolute()) not in sys.path:
            sys.path.append(str(folder.absolute()))
    else:
        spec = build_spec(source, overrides)
    if spec.data.file is None:
        return spec
    whole_section = (overrides or {}).get("data")
    if "data.file" in (overrides or {}) or (isinstance(whole_section, Mapping) and "file" in whole_section):
        folder = Path()
    return spec.model_copy(update={"data": spec.data.model_copy(update={"file": _located(spec.data.file, folder)})})


def _located(name: str, folder: Path) -> str:
    try:
        path = folder / Path(name).expanduser()
        # A spec written on Windows separates folders with backslashes.
        if "\\" in name and not path.exists():
            path = folder / name.replace("\\", "/")
    except (OSError, RuntimeError):
        path = folder / name
    return str(path.absolute())


def _open(source: str | Path) -> tuple[Mapping[str, Any], Path]:
    from tamis.presets import preset_names

    try:
        path = Path(source).expanduser()
        if str(source) in preset_names() and not path.is_file():
            return {"preset": str(source)}, Path()
        with path.open("rb") as file:
            return parse_document(file.read(limits().spec_bytes + 1)), path.parent
    except FileNotFoundError:
        neighbours = [str(each) for pattern in ("*.y*ml", "*.json") for each in path.parent.glob(pattern)]
        hint = did_you_mean(str(source), [*preset_names(), *neighbours]) or f"Presets: {', '.join(preset_names())}."
        raise SpecError("spec_not_found", f"There is no spec file or preset '{source}'. {hint}") from None
    except (OSError, ValueError, RuntimeError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise SpecError("spec_not_found", f"The spec {str(source)[:200]!r} cannot be opened: {cause}.") from None


def _without_blanks(mapping: Mapping[str, Any], section: type[BaseModel]) -> dict[str, Any]:
    """A key with nothing after it, as when the lines below are commented out, counts as omitted."""
    kept = {}
    for key, value in mapping.items():
        if field := section.model_fields.get(key):
            if value is None:
                continue
            inner = sections_in(field.annotation)
            if key == "filter" and isinstance(value, Mapping):
                inner = [each for name, each in METHODS.items() if name == (value.get("method") or "global")]
            if len(inner) == 1 and isinstance(value, Mapping):
                value = _without_blanks(value, inner[0])
        kept[key] = value
    return kept

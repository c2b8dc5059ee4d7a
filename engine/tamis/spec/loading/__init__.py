"""From text, a file or a preset's name to a checked `Spec`."""

from tamis.spec.loading.building import build_spec, expand_preset, load_spec
from tamis.spec.loading.documents import parse_document, parse_override, parse_value
from tamis.spec.loading.merging import apply_overrides, merge
from tamis.spec.loading.mistakes import validation_error
from tamis.spec.loading.writing import to_yaml

__all__ = [
    "apply_overrides",
    "build_spec",
    "expand_preset",
    "load_spec",
    "merge",
    "parse_document",
    "parse_override",
    "parse_value",
    "to_yaml",
    "validation_error",
]

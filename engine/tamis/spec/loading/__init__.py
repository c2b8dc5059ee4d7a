"""From text, a file or a preset's name to a checked `Spec`."""

from tamis.spec.loading.building import build_spec, load_spec
from tamis.spec.loading.documents import parse_document, parse_value
from tamis.spec.loading.merging import apply_overrides, merge
from tamis.spec.loading.mistakes import validation_error

__all__ = ["apply_overrides", "build_spec", "load_spec", "merge", "parse_document", "parse_value", "validation_error"]

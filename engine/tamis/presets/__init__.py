"""Ready-made jobs: ordinary YAML specs, kept beside this file."""

import csv
import re
import textwrap
from functools import cache
from pathlib import Path
from typing import Any

from tamis.errors import SpecError, did_you_mean
from tamis.spec.loading.documents import parse_document

_FOLDER = Path(__file__).parent
_FIRST = ("nile", "co2", "volatility", "epidemic")  # the simplest lead the list
_FILE_LINE = re.compile(r"^  file: (\S+)$", re.MULTILINE)


def preset_names() -> list[str]:
    names = sorted(path.stem for path in _FOLDER.glob("*.yaml"))
    return sorted(names, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))


def preset_text(name: str) -> str:
    """The preset as YAML, comments included, with its series written in so that it runs from any folder."""
    if not isinstance(name, str) or name not in preset_names():
        hint = f"{did_you_mean(str(name), preset_names()) or ''} The presets are {', '.join(preset_names())}."
        raise SpecError(
            "unknown_preset", f"preset: there is none called {str(name)[:80]!r}. {hint.strip()}", key="preset"
        )
    return _self_contained(name)


def preset_document(name: str) -> dict[str, Any]:
    """The preset as a mapping of the caller's own."""
    return dict(parse_document(preset_text(name)))


@cache
def _self_contained(name: str) -> str:
    text = (_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")
    return _FILE_LINE.sub(lambda line: _inline(_FOLDER / line[1]), text)


def _inline(path: Path) -> str:
    rows = csv.reader(line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#"))
    lines = ["  inline:"]
    for header, *cells in zip(*rows, strict=True):
        column = f"{header}: [{', '.join(cell or 'null' for cell in cells)}]"
        lines += textwrap.wrap(column, 116, initial_indent=" " * 4, subsequent_indent=" " * 6, break_on_hyphens=False)
    return "\n".join(lines)

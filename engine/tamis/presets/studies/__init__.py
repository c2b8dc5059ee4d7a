"""The papers' experiments: ordinary YAML studies, kept beside this file."""

from pathlib import Path

from tamis.errors import SpecError, did_you_mean

_FOLDER = Path(__file__).parent


def study_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def study_text(name: str) -> str:
    names = study_names()
    if name not in names:
        hint = f"{did_you_mean(str(name), names) or ''} The studies are {', '.join(names)}.".strip()
        raise SpecError("unknown_preset", f"preset: there is no study called {str(name)[:80]!r}. {hint}", key="preset")
    return (_FOLDER / f"{name}.yaml").read_text(encoding="utf-8")

"""The dashboard: static files that the API serves, with `index.html` at `/` and the folder at `/static/`."""

from pathlib import Path

STATIC = Path(__file__).parent / "static"

__all__ = ["STATIC"]

"""The dashboard and the API's reference page. Everything they load is served from here."""

import gzip
import hashlib
import mimetypes
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles

from tamis_frontend import STATIC

# FastAPI's own page starts Swagger UI from an inline script, which the content security policy forbids.
_DOCS_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tamis API</title>
<link rel="icon" href="docs/assets/favicon.png">
<link rel="stylesheet" href="docs/assets/swagger-ui.css">
<div id="reference"></div>
<script src="docs/assets/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
_DOCS_SCRIPT = """SwaggerUIBundle({
  url: "openapi.json", dom_id: "#reference", deepLinking: true, tryItOutEnabled: true, validatorUrl: null,
});
"""


def _package_folder(name: str) -> Path:
    """Found without importing the package."""
    spec = find_spec(name)
    assert spec and spec.origin
    return Path(spec.origin).parent


@cache
def _plotly() -> tuple[bytes, str]:
    """The script, compressed once, and its ETag."""
    script = (_package_folder("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return gzip.compress(script, 4, mtime=0), f'W/"{hashlib.sha256(script).hexdigest()[:32]}"'


def add_pages(app: FastAPI) -> None:
    # Some systems' tables call .js text/plain, and browsers then refuse the modules.
    mimetypes.add_type("text/javascript", ".js")

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(STATIC / "index.html")

    @app.get("/static/plotly.min.js", include_in_schema=False)
    def plotly(request: Request) -> Response:
        packed, tag = _plotly()
        headers = {"ETag": tag, "Vary": "Accept-Encoding"}
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, "text/javascript")
        return Response(gzip.decompress(packed), 200, headers, "text/javascript")

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        return HTMLResponse(_DOCS_PAGE)

    @app.get("/docs/start.js", include_in_schema=False)
    async def docs_script() -> Response:
        return Response(_DOCS_SCRIPT, media_type="text/javascript")

    app.mount("/docs/assets", StaticFiles(directory=_package_folder("fastapi_offline") / "static"))
    app.mount("/static", StaticFiles(directory=STATIC))

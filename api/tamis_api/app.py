"""The HTTP application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Response
from fastapi.middleware.gzip import GZipMiddleware
from prometheus_client import CONTENT_TYPE_LATEST

from tamis_api.access import Access
from tamis_api.backend import Backend
from tamis_api.failures import ERROR_REPLIES, handle_failures
from tamis_api.gate import Gate
from tamis_api.metrics import Metrics
from tamis_api.openapi import complete_openapi
from tamis_api.pages import add_pages
from tamis_api.routes import datasets, runs, series, specs, studies, system
from tamis_api.routes.common import PREFIX
from tamis_worker.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    backend = Backend(settings)
    metrics = Metrics(backend.store, backend.dispatcher)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        backend.close()

    app = FastAPI(
        title="Tamis",
        version=system.VERSION,
        description="Post a model and its data to `/api/v1/runs`, then read the estimates of its hidden state.",
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False, "operation_spans": False},
    )
    app.state.backend, app.state.access = backend, Access(settings)
    for module in (runs, series, datasets, specs, studies, system):
        app.include_router(module.router, prefix=PREFIX, responses=ERROR_REPLIES)

    @app.get("/metrics", include_in_schema=False)
    def get_metrics() -> Response:
        return Response(metrics.text(), media_type=CONTENT_TYPE_LATEST)

    add_pages(app)
    handle_failures(app)
    complete_openapi(app)
    # Digits hardly pack tighter at the higher levels, which take several times as long.
    app.add_middleware(GZipMiddleware, minimum_size=2**14, compresslevel=1)
    app.add_middleware(Gate, access=app.state.access, metrics=metrics)
    return app

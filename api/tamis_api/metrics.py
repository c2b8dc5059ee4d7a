"""Prometheus metrics. Those of runs and workers are read from the store, so every API process gives the same."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import Scope

from tamis_worker.dispatch import Dispatcher, health
from tamis_worker.store import Store

_METHODS = ("GET", "HEAD", "POST", "DELETE")


class Metrics(Collector):
    def __init__(self, store: Store, dispatcher: Dispatcher) -> None:
        self._store, self._dispatcher = store, dispatcher
        self._registry = registry = CollectorRegistry()
        self._requests = Counter("tamis_http_requests", "Requests", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram(
            "tamis_http_request_seconds", "Time until the reply began", ["method", "route"], registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from the routes, never from the request, or a client could make endless series.
        route = getattr(scope.get("route"), "path", None) or "other"
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        state = health(self._store, self._dispatcher)
        workers = state["workers"]
        yield GaugeMetricFamily("tamis_store_up", "Whether the store answers", state["store"])
        yield GaugeMetricFamily("tamis_broker_up", "Whether the broker answers", state["broker"])
        yield GaugeMetricFamily("tamis_workers", "Workers that are alive", len(workers))
        yield GaugeMetricFamily("tamis_cores", "Cores of those workers", sum(each["cores"] for each in workers))
        yield GaugeMetricFamily("tamis_busy_cores", "Cores in use", sum(each["busy_cores"] for each in workers))
        if state["store"]:
            runs = GaugeMetricFamily("tamis_runs", "Stored runs", labels=["status"])
            for status, count in self._store.runs.counts().items():
                runs.add_metric([status], count)
            yield runs

    def text(self) -> bytes:
        return generate_latest(self._registry)

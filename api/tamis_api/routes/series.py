"""What a finished run found: its series, whole or thinned, and the figures drawn from them."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Response
from fastapi.responses import FileResponse

from tamis.export import series_csv
from tamis.result import SERIES, Result, Series
from tamis_api import schemas
from tamis_api.failures import Refusal
from tamis_api.routes.common import TheBackend, TheRun, attachment, csv_file, json_stream, known_parameters
from tamis_api.views import figures
from tamis_api.views.selection import chosen_names, cut, rows_between
from tamis_api.views.thinning import as_table, extreme_rows, telling_rows

router = APIRouter(prefix="/runs/{run_id}", tags=["results"], dependencies=[Depends(known_parameters)])

_ASKED_FOR_BY = {"smoothed": "output.smooth", "forecast": "output.forecast", "predictions": "output.predictions"}
_SUMMARIES = {
    "estimates": "The filtered state: each row given the data up to and including it",
    "smoothed": "The smoothed state: each row given later data too",
    "forecast": "States and observed variables after the last row",
    "predictions": "Each observation as predicted from the rows before it",
}

Names = Annotated[list[str], Query(description="Names, with commas between them. An array's name means all of it.")]
Points = Annotated[int, Query(ge=10, le=1_000_000, description="Thin to at most this many rows, keeping extremes.")]


@dataclass
class Window:
    states: list[str]
    start: str | None
    end: str | None

    def rows(self, result: Result, series: Series) -> slice:
        return rows_between(series.times, result.clock, self.start, self.end)

    def of(self, result: Result, part: str) -> Series:
        series = _part(result, part)
        return cut(series, self.rows(result, series), chosen_names(self.states, series.names, "states"))


async def _window(
    states: Names = [],  # noqa: B006
    start: Annotated[str | None, Query(max_length=100, description="The first time or date.")] = None,
    end: Annotated[str | None, Query(max_length=100, description="The last time or date.")] = None,
    state: Annotated[list[str], Query(include_in_schema=False)] = [],  # noqa: B006
    since: Annotated[str | None, Query(alias="from", max_length=100, include_in_schema=False)] = None,
    to: Annotated[str | None, Query(max_length=100, include_in_schema=False)] = None,
) -> Window:
    return Window([*states, *state], start or since, end or to)


async def _result(run: TheRun, backend: TheBackend) -> Result:
    return await backend.heavy(backend.result, run)


TheResult = Annotated[Result, Depends(_result)]
TheWindow = Annotated[Window, Depends(_window)]


def _part(result: Result, part: str) -> Series:
    if (series := getattr(result, part)) is None:
        hint = f" A spec asks for it with `{_ASKED_FOR_BY[part]}`." if part in _ASKED_FOR_BY else ""
        raise Refusal(404, "not_found", f"This run has no `{part}`.{hint}")
    return series


def _angles(result: Result) -> list[str]:
    return (result.spec or {}).get("model", {}).get("angles") or []


def _series_route(part: str) -> Callable[..., Awaitable[Response]]:
    async def get_series(
        run_id: str,
        result: TheResult,
        window: TheWindow,
        backend: TheBackend,
        points: Points | None = None,
        observations: Annotated[list[str], Query(description="`true`, or names: add the data on these rows.")] = [],  # noqa: B006
        format: Literal["json", "csv"] = "json",
    ) -> Response:
        def reply() -> Response:
            series, data = window.of(result, part), {}
            if observations not in ([], ["false"]) and part != "forecast":
                rows, every = window.rows(result, _part(result, part)), result.observations or {}
                names = chosen_names([] if observations == ["true"] else observations, list(every), "observations")
                data = {name: every[name][rows] for name in names}
            more: dict[str, Any] = {}
            if points:
                kept = telling_rows(series, data.values(), points)
                more["rows"] = len(series.times)
                series, data = cut(series, kept), {name: values[kept] for name, values in data.items()}
            if format == "csv":
                return csv_file(series_csv(series, result.clock), f"{run_id}-{part}.csv")
            more |= {"observations": data} if data else {}
            return json_stream(series.to_dict(result.clock, lists=False) | more)

        return await backend.heavy(reply)

    return get_series


for _name in SERIES:
    router.add_api_route(
        f"/{_name}",
        _series_route(_name),
        name=f"get_{_name}",
        description=_SUMMARIES[_name] + ".",
        response_model=schemas.Series,
        responses={200: {"content": {"text/csv": {}}}},
    )


@router.get("/observations", response_model=schemas.Observed)
async def get_observations(
    result: TheResult, window: TheWindow, backend: TheBackend, points: Points | None = None
) -> Response:
    """The data as the filter saw it. `states` chooses among the observed variables."""

    def reply() -> dict[str, Any]:
        estimates, every = _part(result, "estimates"), result.observations or {}
        rows = window.rows(result, estimates)
        times, names = estimates.times[rows], chosen_names(window.states, list(every), "states")
        table = as_table((every[name][rows] for name in names), len(times))
        kept = extreme_rows([table], [table], len(times), points or len(times))
        values = dict(zip(names, table[kept].T, strict=True))
        return {"time": result.clock.labels(times[kept]), "values": values, "rows": len(times)}

    return json_stream(await backend.heavy(reply))


@router.get("/heatmap", response_model=schemas.Heatmap)
async def get_heatmap(
    result: TheResult,
    window: TheWindow,
    backend: TheBackend,
    part: schemas.Part = "estimates",
    figure: Literal["mean", "sd", "truth", "error"] = "mean",
    points: Annotated[int, Query(ge=1, le=4000, description="At most this many times.")] = 400,
    height: Annotated[int, Query(ge=1, le=2000, description="At most this many states.")] = 200,
) -> Response:
    """States against time. Where cells are merged, the one farthest from the table's middle value stands for them."""

    def reply() -> dict[str, Any]:
        return figures.heatmap(window.of(result, part), result.clock, _angles(result), figure, points, height)

    return json_stream(await backend.heavy(reply))


@router.get("/rms", response_model=schemas.ErrorOverTime)
async def get_rms(
    result: TheResult, window: TheWindow, backend: TheBackend, part: schemas.Part = "estimates", points: Points = 2000
) -> Response:
    """Each row's RMS error over the states with a truth, beside the error that the filter expects."""

    def reply() -> dict[str, Any]:
        return figures.error_over_time(window.of(result, part), result.clock, _angles(result), points)

    return json_stream(await backend.heavy(reply))


@router.get("/calibration")
async def get_calibration(
    result: TheResult, window: TheWindow, backend: TheBackend, bins: Annotated[int, Query(ge=2, le=100)] = 10
) -> schemas.Calibration:
    """A histogram of where each observation fell in its one-step prediction. A calibrated model's is flat."""

    def reply() -> schemas.Calibration:
        series = window.of(result, "predictions")
        if series.pit is None:
            raise Refusal(404, "not_found", "This run's method gives no probabilities for its predictions.")
        return figures.calibration(series.pit, series.names, bins)

    return await backend.heavy(reply)


@router.get("/marginals")
async def list_marginals(result: TheResult) -> schemas.Listing[schemas.MarginalItem]:
    """The times at which densities were kept."""
    kept = enumerate(result.marginals or [])
    return schemas.Listing(
        items=[schemas.MarginalItem(index=k, row=each["row"], time=each["time"]) for k, each in kept]
    )


@router.get("/marginals/{index}", response_model=schemas.Document)
async def get_marginal(result: TheResult, index: Annotated[int, Path(ge=0)]) -> Response:
    """The densities at one of those times, with their smallest regions."""
    kept = result.marginals or []
    if index >= len(kept):
        raise Refusal(404, "not_found", f"This run kept marginals at {len(kept)} times; see `output.marginals`.")
    return json_stream(kept[index])


@router.get("/result", response_model=schemas.Document, responses={200: {"content": {"application/zip": {}}}})
async def get_result(
    run: TheRun, result: TheResult, backend: TheBackend, format: Literal["json", "tamis"] = "json"
) -> Response:
    """The whole result: as `tamis run --json` prints it, or as the file that `tamis.Result.load` reads."""
    if format == "tamis":
        path = backend.store.files.run(run.id) / str(run.result_file)
        found = await backend.heavy(path.stat)
        return FileResponse(path, 200, attachment(f"{run.id}.zip"), "application/zip", stat_result=found)
    document = await backend.heavy(lambda: result.to_dict(lists=False))
    return json_stream(document | {"warnings": run.warnings}, attachment(f"{run.id}.json"))

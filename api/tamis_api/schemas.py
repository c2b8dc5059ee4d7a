"""The replies of the HTTP API. The server and the Python client share them."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from tamis.errors import Notice, Problem
from tamis.studies.table import StudyRow

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Part = Literal["estimates", "smoothed", "forecast", "predictions"]
Time = int | float | str
Figures = list[float | None]
Document = dict[str, Any]
Item = TypeVar("Item")

FINISHED = ("succeeded", "failed", "cancelled")


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Error(Reply):
    code: str
    message: str
    problems: list[Problem] = Field(default_factory=list)


class ErrorReply(Reply):
    """The shape of every error."""

    error: Error


class Listing(Reply, Generic[Item]):
    items: list[Item]


class Page(Listing[Item], Generic[Item]):
    total: int
    limit: int
    offset: int


class Accepted(Reply):
    id: str
    status: Status


class Session(Reply):
    token_required: bool
    authenticated: bool


class Health(Reply):
    status: Literal["ok", "degraded"]
    version: str
    store: bool
    broker: bool
    workers: int
    cores: int
    queued: int
    running: int
    error: Error | None = None


class PresetItem(Reply):
    name: str
    title: str
    description: str
    method: str


class SpecText(Reply):
    spec: Document
    text: str
    """The same document as YAML."""


class Preset(PresetItem, SpecText):
    pass


class MethodField(Reply):
    name: str
    type: Literal["integer", "number", "choice", "json"]
    default: Any
    description: str
    choices: list[str] | None = None
    minimum: float | None = None
    maximum: float | None = None
    example: Any = None


class Method(Reply):
    method: str
    title: str
    description: str
    fields: list[MethodField]


class MethodFit(Reply):
    method: str
    fits: bool
    reason: str | None = None


class Check(Reply):
    valid: bool
    errors: list[Problem] = Field(default_factory=list)
    warnings: list[Notice] = Field(default_factory=list)
    methods: list[MethodFit] = Field(default_factory=list)
    memory_bytes: int | None = None
    ranks: int | None = None
    rows: int | None = None
    reading: Document | None = None
    states: list[str] = Field(default_factory=list)
    observed: list[str] = Field(default_factory=list)
    inputs: list[str] = Field(default_factory=list)
    spec: Document | None = None
    """The document with its preset expanded."""


class Dataset(Reply):
    id: str
    name: str
    bytes: int
    created_at: datetime
    reading: Document | None = None
    """How the file was read: its format, columns and first rows."""


class Progress(Reply):
    phase: str
    done: int
    total: int


class RunItem(Reply):
    id: str
    name: str | None
    status: Status
    method: str
    size: int | None
    """The number of particles or members, for methods that are given one."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int
    study_id: str | None
    parent_id: str | None
    """The run that this one carries on from."""
    progress: Progress | None
    summary: Document | None
    error: Error | None


class Contents(Reply):
    """What a run's result holds."""

    parts: list[Part]
    states: list[str]
    observed: list[str]
    truth: list[str]
    levels: list[str]
    rows: int
    dates: bool
    first: Time | None
    last: Time | None
    marginals: int
    measures: dict[str, str]
    """The state on which an observed variable is centred, where there is just one."""


class ComparedRun(RunItem):
    warnings: list[Notice]
    contents: Contents | None


class Run(ComparedRun):
    spec: Document
    fit: Document | None
    reading: Document | None
    can_continue: bool
    """Whether more rows can be posted to this run."""


class Series(Reply):
    kind: str
    """filtered, smoothed, forecast or predicted."""
    time: list[Time]
    mean: dict[str, Figures]
    sd: dict[str, Figures]
    quantiles: dict[str, dict[str, Figures]]
    ess: Figures | None = None
    log_likelihood: Figures | None = None
    truth: dict[str, Figures] | None = None
    pit: dict[str, Figures] | None = None
    observations: dict[str, Figures] | None = None
    rows: int | None = None
    """How many rows there were before thinning."""


class Observed(Reply):
    time: list[Time]
    values: dict[str, Figures]
    rows: int


class Heatmap(Reply):
    figure: str
    time: list[Time]
    names: list[str]
    values: list[Figures]
    """[name][time]"""
    rows: int
    states: int


class ErrorOverTime(Reply):
    time: list[Time]
    rms: Figures | None
    spread: Figures
    """The root of the mean variance: what a calibrated filter expects `rms` to be."""
    rows: int


class Coverage(Reply):
    probability: float
    observed: float | None


class Calibration(Reply):
    edges: list[float]
    counts: list[int]
    by_name: dict[str, list[int]]
    total: int
    expected: float
    low: float
    high: float
    """With `low`, the range that holds 95% of a calibrated model's counts."""
    coverage: list[Coverage]


class MarginalItem(Reply):
    index: int
    row: int
    time: Time


class Setting(Reply):
    key: str
    values: list[Any]
    differs: bool


class Distance(Reply):
    runs: list[str]
    rms: float | None
    max: float | None
    in_sd: float | None
    """The root mean square gap, in units of the two runs' pooled standard deviation."""
    rows: int
    states: int


class Comparison(Reply):
    runs: list[ComparedRun]
    settings: list[Setting]
    differences: dict[str, list[Any]]
    unfair: list[Notice]
    shared_states: list[str]
    distances: list[Distance]


class StudyCounts(Reply):
    total: int = 0
    queued: int = 0
    running: int = 0
    succeeded: int = 0
    failed: int = 0
    cancelled: int = 0


class StudyItem(Reply):
    id: str
    name: str | None
    status: Status
    created_at: datetime
    counts: StudyCounts


class Study(StudyItem):
    description: str | None
    study: Document
    seed: int
    """The first replicate's."""
    keys: list[str]
    warnings: list[Notice]
    rows: list[StudyRow]


class StudyPresetItem(Reply):
    name: str
    title: str
    description: str
    runs: int


class StudyPreset(StudyPresetItem):
    study: Document
    text: str

"""What the store takes and gives. Times are seconds since 1970, in UTC."""

from __future__ import annotations

import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from tamis.errors import TamisError

if TYPE_CHECKING:
    from tamis.job import Job

Item = TypeVar("Item")

STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")
ACTIVE = STATUSES[:2]


class NotFound(TamisError):
    def __init__(self, kind: str, wanted: str) -> None:
        super().__init__("not_found", f"There is no {kind} '{wanted[:100]}'.")


class Conflict(TamisError):
    """The request is sound, but what is stored does not allow it."""


class QueueFull(TamisError):
    """More runs would wait than the operator allows."""


def new_id() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Page(Generic[Item]):
    items: list[Item]
    total: int


@dataclass(frozen=True)
class Idempotency:
    key: str
    fingerprint: str  # of the route and the body


@dataclass(frozen=True)
class NewRun:
    """A checked run. With no `job`, the engine prepares it from `spec` and `overrides` when its turn comes."""

    spec: dict[str, Any]
    ranks: int
    memory_bytes: int = 0
    job: Job | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    warnings: list[dict[str, str]] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # a few values that the API lists with the run
    name: str | None = None
    parent_id: str | None = None
    variant: int | None = None
    replicate: int | None = None

    @classmethod
    def of(cls, job: Job, parent_id: str | None = None) -> NewRun:
        warnings = [{"code": each.code, "message": each.message} for each in job.warnings]
        spec = job.spec.model_dump(mode="json")
        return cls(spec, job.ranks, job.memory_bytes, job, warnings=warnings, parent_id=parent_id)


@dataclass(frozen=True)
class Run:
    id: str
    status: str
    name: str | None
    method: str | None
    ranks: int
    dataset_id: str | None
    parent_id: str | None
    study_id: str | None
    variant: int | None
    replicate: int | None
    created_at: float
    started_at: float | None
    finished_at: float | None
    attempt: int
    facts: dict[str, Any]
    progress: dict[str, Any] | None
    summary: dict[str, Any] | None
    error: dict[str, Any] | None
    warnings: list[dict[str, str]]
    result_file: str | None

    @property
    def finished(self) -> bool:
        return self.status not in ACTIVE


@dataclass(frozen=True)
class Study:
    id: str
    name: str | None
    created_at: float
    cancelled_at: float | None
    counts: dict[str, int]

    @property
    def status(self) -> str:
        if self.counts["queued"] or self.counts["running"]:
            return "queued" if self.counts["queued"] == sum(self.counts.values()) else "running"
        if self.cancelled_at:
            return "cancelled"
        return next((status for status in ("succeeded", "failed") if self.counts[status]), "cancelled")


@dataclass(frozen=True)
class Dataset:
    id: str
    name: str
    path: Path
    size: int
    sha256: str
    created_at: float
    reading: dict[str, Any]


@dataclass(frozen=True)
class Worker:
    name: str
    cores: int
    busy_cores: int
    heartbeat_at: float

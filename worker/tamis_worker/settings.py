"""How the operator sets the service up. Each field is read from a `TAMIS_<NAME>` variable."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tamis.errors import TamisError
from tamis.parallel.machine import available_cores
from tamis.spec.base import Count


class SetupError(TamisError):
    """The service cannot start as it is set up."""

    exit_status = 2


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "tamis"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TAMIS_", env_ignore_empty=True)

    data_dir: Path = Field(default_factory=_default_data_dir)
    database_url: SecretStr | None = None
    broker_url: SecretStr | None = None

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 8000
    token: SecretStr | None = None
    allowed_hosts: Annotated[list[str], NoDecode] = []
    python_models: Annotated[dict[str, str], NoDecode] = {}

    cores: Count = Field(default_factory=available_cores)
    worker_name: str | None = None
    prewarm: bool = True

    max_queue: Count = 100_000
    max_study_runs: Count = 10_000
    max_run_seconds: PositiveFloat = 7 * 86_400
    max_attempts: Count = 5

    checkpoint_seconds: PositiveFloat = 30
    heartbeat_seconds: Annotated[float, Field(gt=0, le=2)] = 0.25
    reconcile_seconds: PositiveFloat = 1
    lease_seconds: PositiveFloat = 20
    stop_seconds: PositiveFloat = 5

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _from_commas(cls, value: Any) -> Any:
        return [each.strip() for each in value.split(",") if each.strip()] if isinstance(value, str) else value

    @field_validator("python_models", mode="before")
    @classmethod
    def _from_pairs(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pairs = [each.partition("=") for each in value.split(",") if each.strip()]
        if not all(name.strip() and ":" in target for name, _, target in pairs):
            raise ValueError("write name=module:Class, with commas between several")
        return {name.strip(): target.strip() for name, _, target in pairs}


def load_settings(**chosen: Any) -> Settings:
    """The environment's settings, under those of `chosen` that are not None."""
    try:
        return Settings(**{name: value for name, value in chosen.items() if value is not None})
    except ValidationError as invalid:
        first = invalid.errors()[0]
        raise SetupError("bad_setting", f"TAMIS_{str(first['loc'][0]).upper()}: {first['msg']}.") from None

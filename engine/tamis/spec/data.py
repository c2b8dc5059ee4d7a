"""The `data` section."""

import codecs
import math
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tamis.spec.base import Count, Number, Positive, Section, Whole
from tamis.spec.model import ModelSpec, Parameters

SOURCES = ("file", "dataset", "inline", "simulate")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str) or (isinstance(value, int) and value < 1):
        raise ValueError("a column is a header, or a position counted from 1")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _cell(value: Any) -> Any:
    """`value` as JSON can hold it."""
    if hasattr(value, "dtype"):
        value = value.astype("datetime64[us]").item() if value.dtype.kind == "M" else value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, date):
        return value.isoformat() if value == value else None
    if value is not None and not isinstance(value, int | float | str):
        raise ValueError(f"a value is a number, text or null, not a {type(value).__name__}")
    return value


def _cells(values: Any) -> Any:
    if hasattr(values, "tolist") and getattr(getattr(values, "dtype", None), "kind", "") != "M":
        values = values.tolist()
    if isinstance(values, str | bytes | dict) or not hasattr(values, "__len__"):
        return values
    return [
        value
        if type(value) is int or (type(value) is float and value - value == 0)
        else [_cell(each) for each in value]
        if isinstance(value, list | tuple)
        else _cell(value)
        for value in values
    ]


def _wanted(value: Any) -> Any:
    return [_cell(each) for each in value] if isinstance(value, list | tuple) else _cell(value)


Column = Annotated[int | str, BeforeValidator(_column)]


class Simulation(Section):
    """A twin experiment: the model draws its own data, and the true states are kept."""

    steps: Count
    """How many rows to simulate."""
    interval: Positive = 1.0
    """The time between rows."""
    seed: Whole | None = None
    """Omitted: the run's seed."""
    parameters: Parameters = Field(default_factory=dict)
    """Values that replace the model's for the truth alone."""
    model: ModelSpec | None = None
    """The model that makes the truth. Omitted: the run's own."""


class Frames(Section):
    """Cuts a sampled signal into frames. Each becomes one row, timed at its first sample."""

    column: Column | None = None
    """The signal. Omitted: the column named like the observed array."""
    size: Count | None = None
    """Samples in a frame. Omitted: the size of the observed array."""
    hop: Count | None = None
    """Samples from the start of one frame to the start of the next. Omitted: `size`."""
    window: Literal["hamming", "hann"] | None = None
    """A taper that multiplies each frame."""


class DataSpec(Section):
    """Where the rows come from, and how to read them."""

    file: Annotated[str, Field(min_length=1)] | None = None
    """A path, relative to the spec. Library and command line only."""
    dataset: str | None = None
    """The id of an uploaded file."""
    inline: dict[str, Annotated[list[Any], BeforeValidator(_cells)]] | None = None
    """`{column: [values]}`, with null for a missing value."""
    simulate: Simulation | None = None
    """Draw the data from the model."""

    time: Column | None = None
    """The column of times: numbers or dates. Omitted: rows are at 0, 1, 2, ..."""
    time_unit: Literal["second", "minute", "hour", "day", "week", "month", "year"] | None = None
    """One unit of model time, for dates (a day if omitted). Also says that a column like 19580329 holds dates."""
    date_format: Annotated[str, Field(max_length=100)] | None = None
    """A strptime pattern such as `%d/%m/%Y`, for dates that read two ways; or excel, unix, unix_ms or number."""
    columns: dict[str, Column] = Field(default_factory=dict)
    """`{model name: column}` where the names differ. A column is a header or a position from 1."""
    where: dict[Column, Annotated[Any, BeforeValidator(_wanted)]] = Field(default_factory=dict)
    """`{column: value}`: keep only the rows that hold this value, or one of a list."""
    missing: Annotated[list[Number | str], BeforeValidator(_listed), Field(max_length=1000)] = Field(
        default_factory=list
    )
    """More markers of a missing value, such as -99.99."""
    truth: dict[str, Column] = Field(default_factory=dict)
    """`{state: column}`: known true values, which give the run an RMS error."""
    frames: Frames | None = None
    """Cut a sampled signal into frames of the observed array."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark. Omitted: found from the numbers."""
    encoding: str | None = None
    """The encoding of a text file, such as `cp1252`. Omitted: detected."""
    delimiter: str | None = None
    """The character between cells, or `tab` or `space`. Omitted: detected."""
    header: bool | Annotated[int, Field(ge=1)] | None = None
    """The line that names the columns, from 1; true for the first, false if none does. Omitted: detected."""
    skip_footer: Whole = 0
    """Rows to leave out at the end, such as totals."""
    sheet: Annotated[int, Field(ge=1)] | str | None = None
    """A workbook's sheet, or a file within a zip, by name or position from 1. Omitted: the one with the columns."""

    @field_validator("file", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return value.__fspath__() if hasattr(value, "__fspath__") else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            # These two are text codecs only in name, and take quadratic time.
            if name is not None and (codecs.lookup(name).name in ("punycode", "idna") or not "a".encode(name)):
                raise LookupError
        except (LookupError, ValueError):
            raise ValueError("this is not a known encoding; try utf-8, cp1252 or shift_jis") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = _DELIMITER_NAMES.get(text or "", text)
        if text is not None and (len(text) != 1 or not text.isascii() or text in '"\r\n\0' or text.isalnum()):
            raise ValueError("a delimiter is one punctuation mark, or tab, or space")
        return text

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in SOURCES if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give one source of data, not {' and '.join(given)}")
        return self

"""Which column of a table holds each thing that a job asks for."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from tamis.data.table import quoted
from tamis.errors import DataError, Notice, SpecError, did_you_mean
from tamis.spec.data import DataSpec


def folded(header: str) -> str:
    """A header without its case, stray spaces and invisible characters."""
    return " ".join(re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", header)).casefold().split())


def bare(header: str) -> str:
    """Also without a unit in brackets and word separators: `Flow rate (m3/s)` is `flow_rate`, and `y_0` is `y[0]`."""
    return re.sub(r"[\s_.'\[\]]", "", re.sub(r"(?<=.)(\([^()]*\)|\[(?!\d+\])[^\[\]]*\])$", "", folded(header[:300])))


@dataclass(frozen=True)
class Need:
    role: str  # time, where, observed, input or truth
    name: str  # the model's name for it
    column: int | str
    key: str  # the setting that chooses the column


@dataclass
class Request:
    """What a job wants from its data. With no needs, every column is wanted."""

    data: DataSpec
    needs: list[Need] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, data: DataSpec, observed: list[str], inputs: list[str], states: list[str]) -> "Request":
        _check_names(data.columns, [*observed, *inputs], "data.columns", "an observed variable or an input")
        _check_names(data.truth, states, "data.truth", "a state")
        needs = [Need("time", "time", data.time, "data.time")] if data.time is not None else []
        needs += [Need("where", str(column), column, "data.where") for column in data.where]
        if data.frames:
            signals = list(dict.fromkeys(name.partition("[")[0] for name in observed))
            if data.frames.column is not None and len(signals) > 1:
                message = "data.frames.column: the model observes several variables; map each in data.columns."
                raise SpecError("bad_frames", message, key="data.frames.column")
            for name in signals:
                column = data.frames.column or data.columns.get(name, name)
                needs.append(
                    Need("observed", name, column, "data.frames.column" if data.frames.column else "data.columns")
                )
        for role, names in (("observed", [] if data.frames else observed), ("input", inputs)):
            needs += [Need(role, name, _chosen(name, data.columns) or name, "data.columns") for name in names]
        needs += [Need("truth", name, true, "data.truth") for name in states if (true := _chosen(name, data.truth))]
        return cls(data, needs)

    @property
    def headers(self) -> list[str]:
        """The headers to look for."""
        return [need.column for need in self.needs if isinstance(need.column, str) and not need.column.isdigit()]

    @property
    def words(self) -> list[str]:
        """Text that the source should hold."""
        wanted = [
            each for value in self.data.where.values() for each in (value if isinstance(value, list) else [value])
        ]
        return [word for word in (*self.headers, *wanted, *self.data.missing) if isinstance(word, str)]

    @property
    def least_width(self) -> int:
        return max((need.column for need in self.needs if isinstance(need.column, int)), default=1)

    def locate(self, names: Sequence[str], label: str) -> dict[Need, int]:
        """The index of each need's column among `names`."""
        self.notes, self.warnings = [], []
        if not any(names) and (in_order := self._in_order(len(names), label)):
            return in_order
        finder = _Finder(names, label, set(self.headers))
        located = {need: finder.find(need) for need in self.needs}
        self.notes = finder.notes[:5]
        return located

    def _in_order(self, width: int, label: str) -> dict[Need, int]:
        """Without a header, named needs take the free columns in order, if there are exactly enough."""
        placed = {need: _position(need.column) for need in self.needs}
        named = [need for need, position in placed.items() if position is None]
        free = sorted(set(range(width)) - set(placed.values()))
        if not named or len(named) != len(free) or len(free) + len(set(placed.values()) - {None}) != width:
            return {}
        if len(named) > 1 and len({need.name.partition("[")[0] for need in named}) > 1:
            order = ", ".join(need.name for need in named[:8]) + (", ..." if len(named) > 8 else "")
            message = f"{label} has no header, so its columns were taken as {order}. Give positions in data.columns."
            self.warnings.append(Notice("assumed_columns", message))
        taken = dict(zip(named, free, strict=True))
        return {need: taken[need] if position is None else position for need, position in placed.items()}


def _position(column: int | str) -> int | None:
    # JSON turns the keys of `where` into text.
    return int(column) - 1 if re.fullmatch("[1-9][0-9]{0,18}", str(column)) else None


def _chosen(element: str, choices: dict[str, int | str]) -> int | str | None:
    """An array given as a whole reads `column[0]`, `column[1]`, ..., or the positions from the one given."""
    array, bracket, index = element.partition("[")
    if element in choices or not bracket or array not in choices:
        return choices.get(element)
    column = choices[array]
    return column + int(index[:-1]) if isinstance(column, int) else f"{column}[{index}"


def _check_names(choices: dict[str, int | str], elements: list[str], key: str, what: str) -> None:
    known = {*elements, *(element.partition("[")[0] for element in elements)}
    for name, column in choices.items():
        if name not in known:
            hint = f"Write {{{column}: {name}}}: the model's name comes first." if column in known else None
            hint = hint or did_you_mean(name, sorted(known)[:2000]) or ""
            message = f"{key}: {quoted(name)} is not {what} of the model. {hint}"
            raise SpecError("unknown_name", message.strip(), key=f"{key}.{name}")


class _Finder:
    def __init__(self, names: Sequence[str], label: str, wanted: set[str]) -> None:
        self.names, self.label, self.wanted = names, label, wanted
        self.notes: list[str] = []
        self.indexes: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def find(self, need: Need) -> int:
        if isinstance(need.column, str):
            for form in (str.strip, folded, bare):
                found = self._index(form).get(form(need.column), [])
                if len(found) > 1:
                    positions = " and ".join(str(index + 1) for index in found[:5])
                    cause = f"columns {positions} are all called {quoted(need.column)}. Give a position in {need.key}."
                    raise DataError("ambiguous_column", f"{self.label}: {cause}", key=need.key)
                if found:
                    if form is bare:
                        self.notes.append(f"Column {quoted(self.names[found[0]])} was taken for {quoted(need.column)}.")
                    return found[0]
        position = _position(need.column)
        if position is not None and position < len(self.names):
            return position
        raise DataError("missing_column", self._absence(need), key=need.key)

    def _index(self, form: Callable[[str], str]) -> dict[str, list[int]]:
        if form not in self.indexes:
            index = self.indexes[form] = {}
            for position, name in enumerate(self.names):
                # A column that is wanted by its exact name is nobody's near match: `x` and `X` may both be observed.
                if name and (form is str.strip or name.strip() not in self.wanted):
                    index.setdefault(form(name), []).append(position)
        return self.indexes[form]

    def _absence(self, need: Need) -> str:
        count = f"{len(self.names)} column{'s' * (len(self.names) != 1)}"
        if isinstance(need.column, int):
            return f"{need.key}: {self.label} has {count}, so there is no column {need.column}."
        start = f"{self.label} has no column {quoted(need.column)}"
        if not any(self.names):
            return f"{start}: it has {count} and no header. Give a position from 1 in {need.key}."
        listed = ", ".join(quoted(name) for name in self.names[:20] if name) + (", ..." if len(self.names) > 20 else "")
        advice = f"Choose one in {need.key}" + (f": {{{need.name}: ...}}." if need.key == "data.columns" else ".")
        nearest = did_you_mean(need.column, [name[:100] for name in self.names[:2000]])
        return " ".join(filter(None, [f"{start}; it has {listed}.", nearest, advice]))

"""Failures and warnings that are meant for the user to read."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tamis.result import Result


@dataclass(frozen=True)
class Problem:
    """One mistake. `message` stands alone; the other fields let an editor point at it."""

    code: str
    message: str
    key: str | None = None  # dotted path in the spec, such as "model.transition"
    line: int | None = None  # from 1, within the text at `key` or within the file
    column: int | None = None
    suggestion: str | None = None


@dataclass(frozen=True)
class Notice:
    """A warning: the run went on, but the user should know."""

    code: str
    message: str


class TamisError(Exception):
    """Something the user can mend. Shown as a message, never as a traceback."""

    exit_status = 1

    def __init__(self, code: str, message: str, problems: Sequence[Problem] = (), *, key: str | None = None) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.problems = tuple(problems) or (Problem(code, message, key),)

    def __str__(self) -> str:
        return self.message

    def to_dict(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "problems": [asdict(each) for each in self.problems]}


class SpecError(TamisError):
    """The spec is wrong, or asks for more than a limit allows (code `limit_exceeded`)."""

    exit_status = 2


class DataError(TamisError):
    """The data cannot be read, or reads two ways."""

    exit_status = 2


class RunError(TamisError):
    """Filtering started and could not go on."""

    result: "Result | None" = None  # with the estimates made until then


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    """A question that offers the nearest of `known`, if one is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=0.6)
    return f"Did you mean '{by_folded[nearest[0]]}'?" if nearest else None

"""How much one job may ask for. Each limit is set by a `TAMIS_MAX_<NAME>` variable."""

import os
from dataclasses import dataclass, fields
from functools import cache

from tamis.errors import SpecError, TamisError


def _most_of_the_memory() -> int:
    return int(0.8 * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))


@dataclass(frozen=True)
class Limits:
    spec_bytes: int = 64 * 2**20
    yaml_aliases: int = 100
    file_bytes: int = 2**30
    unpacked_bytes: int = 4 * 2**30
    rows: int = 20_000_000
    columns: int = 100_000
    cells: int = 500_000_000
    equation_characters: int = 100_000
    nesting: int = 60
    states: int = 100_000
    terms: int = 10_000_000  # evaluated in one pass over the equations, counting loops and sums
    operations: int = 40_000  # written out one by one, which sets the time of compiling
    substeps: int = 10_000_000  # between two rows
    islands: int = 65_536
    particles: int = 2**31 - 1
    memory_bytes: int = _most_of_the_memory()
    result_bytes: int = 4 * 2**30
    ranks: int = 64

    def enforce(
        self, name: str, asked: float, what: str, key: str | None = None, error: type[TamisError] = SpecError
    ) -> None:
        """Refuse when `asked` is past the limit `name`; `what` is the subject of the sentence."""
        allowed = getattr(self, name)
        if asked > allowed:
            amount = f"{asked:,.0f}" if asked < 1e18 else "beyond counting"
            place = f"{key}: " if key else ""
            message = f"{place}{what} is {amount}, past the limit of {allowed:,} (TAMIS_MAX_{name.upper()})."
            raise error("limit_exceeded", message, key=key)


@cache
def limits() -> Limits:
    """The limits in force in this process."""
    chosen = {}
    for field in fields(Limits):
        variable = f"TAMIS_MAX_{field.name.upper()}"
        if text := os.environ.get(variable):
            try:
                chosen[field.name] = int(float(text))
            except (ValueError, OverflowError):
                raise SpecError("bad_setting", f"{variable} must be a number, not '{text}'.") from None
    return Limits(**chosen)

"""What to tell the user when particles break down, find no support in the data, or collapse onto a few."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from tamis.errors import Notice, RunError
from tamis.filters.particle.cloud import DROPPED, DROPPED_SO_FAR, SIZE
from tamis.filters.rows import Row
from tamis.kernels.trace import IMPOSSIBLE
from tamis.language.analysis import observed_positions
from tamis.language.tree import Draw, Model, Role
from tamis.language.vocabulary import DISTRIBUTIONS
from tamis.result import Series

if TYPE_CHECKING:
    from tamis.filters.particle.filter import ParticleFilter

_PARTICLES_ASKED = 16
_LOWEST_LOG = -700.0  # about where a likelihood underflows
_FEW_PARTICLES = 20


def judge(method: ParticleFilter, row: Row, dropped: int, none_left: bool) -> RunError | None:
    """The error that ends the run at this row, or None after a warning."""
    when, world = f"At time {method.when(row)}", method.world
    if fault := next(filter(None, world.collect(method.program.fault)), None):
        return RunError("python_model_failed", f"{when}, {fault}")
    if not none_left:
        message = (
            f"{when}, {dropped:,} of {method.options.particles:,} particles gave NaN, overflowed or had an invalid "
            "argument, and were dropped. Check the model's square roots, logs, divisions and spreads."
        )
        method.warn("particles_dropped", message)
        return None
    code, cause = world.broadcast(_cause(method, row, dropped) if world.rank == 0 else ("", ""))
    return RunError(code, f"{when}, {cause}.")


def _cause(method: ParticleFilter, row: Row, dropped: int) -> tuple[str, str]:
    if cause := outside_support(method.model, row):
        return "impossible_value", cause
    program, model = method.program, method.design.model
    if dropped:
        kernels = ["initial", "advance", "weigh"][row.number > 0 :]
        cause = method.explain(method.kernels.witness, row, *kernels)
        return "invalid_model", f"no particle is left: {cause or 'the model gives NaN or overflows'}"
    blamed: Counter[tuple[str, str]] = Counter()
    for column in range(min(_PARTICLES_ASKED, method.layout.islands[0, SIZE])):
        for event in program.replay(method.table[:, column], row, ["weigh"]):
            if event.about == IMPOSSIBLE:
                blamed.update((name, f" under {event.statement.place}") for name in event.names(model))
    values = dict(zip(method.model.observed_names, row.values.tolist(), strict=True))
    name, place = blamed.most_common(1)[0][0] if blamed else (None, "")
    names = [name] if name in values else [each for each, value in values.items() if value == value][:10]
    shown = ", ".join(f"{each} = {values[each]:g}" for each in names)
    advice = "Check the value, allow more noise, or use more particles"
    return "impossible_value", f"no particle can explain {shown}{place}. {advice}"


def outside_support(model: Model, row: Row) -> str | None:
    for statement in model.observation:
        if isinstance(statement, Draw) and statement.target.variable.role is Role.OBSERVED:
            support = DISTRIBUTIONS[statement.distribution].support
            positions = observed_positions(model, statement)
            for position in positions[~support.holds(row.values[positions]) & ~np.isnan(row.values[positions])]:
                value = f"{model.observed_names[position]} = {row.values[position]:g}"
                return f"{value} is impossible under {statement.place}: it must be {support.wording}"
    return None


def review(method: ParticleFilter, record: Series) -> list[Notice]:
    assert record.ess is not None and record.log_likelihood is not None
    found, particles = [], method.options.particles

    def times(chosen: np.ndarray) -> str:
        shown = [method.setup.clock.label(time) for time in record.times[chosen][:5]]
        more = f" and {chosen.sum() - len(shown):,} more" if chosen.sum() > len(shown) else ""
        return f"time{'s' * (len(shown) > 1)} {', '.join(shown)}{more}"

    if (is_low := record.log_likelihood < _LOWEST_LOG - 10 * len(method.model.observed_names)).any():
        message = (
            f"At {times(is_low)}, the data is so far from every particle that its likelihood underflows; the filter "
            "went on with the nearest ones. Check those rows for outliers, or observe with student_t."
        )
        found.append(Notice("weights_underflow", message))
    if (is_few := record.ess < min(_FEW_PARTICLES, max(particles / 10, 1.1), particles / 2)).any():
        message = (
            f"The weights collapsed at {times(is_few)}: the effective sample size fell to {record.ess.min():.1f} of "
            f"{particles:,}, so the spreads there are too narrow. {method.collapse_advice}"
        )
        found.append(Notice("weights_collapsed", message))
    if late := int(method.cloud.totals[:, 0, DROPPED].sum()) - int(method.cloud.status[DROPPED_SO_FAR]):
        found.append(Notice("forecast_dropped", f"In the forecast, {late:,} particles gave NaN or overflowed."))
    if method.world.size > method.torus.count:
        message = f"Only {method.torus.count} of {method.world.size} ranks held particles. More islands would use all."
        found.append(Notice("idle_ranks", message))
    return found

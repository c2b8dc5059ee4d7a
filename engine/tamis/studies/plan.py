"""A study to its runs: a checked job for each row, and seeds for each replicate."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from tamis.data.reader import reading_once
from tamis.errors import Notice, SpecError, TamisError
from tamis.limits import limits
from tamis.spec.job import Spec
from tamis.spec.loading import apply_overrides, build_spec, expand_preset
from tamis.spec.study import StudySpec
from tamis.studies.table import Heading
from tamis.studies.twins import data_fingerprint, on_same_data

if TYPE_CHECKING:
    from tamis.job import Job

_SEEDS = 2**63


@dataclass(frozen=True)
class Case:
    """One row. `spec` is its first replicate's."""

    heading: Heading
    spec: Spec
    memory_bytes: int
    warnings: list[Notice]

    def seeds(self, replicate: int) -> dict[str, int]:
        """The overrides that turn `spec` into this replicate's."""
        simulation = self.spec.data.simulate
        found = {"seed": ((self.spec.seed or 0) + replicate) % _SEEDS}
        if simulation and not self.heading.shares_truth:
            found["data.simulate.seed"] = ((simulation.seed or 0) + replicate) % _SEEDS
        return found


@dataclass(frozen=True)
class Plan:
    study: StudySpec
    seed: int
    cases: list[Case]
    warnings: list[Notice]

    def runs(self) -> Iterator[tuple[int, int]]:
        """(row, replicate) in running order: every row early, and a drift in the machine's speed shared by all."""
        return ((row, replicate) for replicate in range(self.study.replicates) for row in range(len(self.cases)))


def count_runs(study: StudySpec) -> int:
    return math.prod(map(len, study.vary.values())) * max(len(study.variants), 1) * study.replicates


def enforce_runs(asked: int, most_runs: int | None) -> None:
    if most_runs is not None and asked > most_runs:
        amount = f"{asked:,}" if asked < 10**18 else "countless"
        message = f"The study has {amount} runs, past the limit of {most_runs:,} (TAMIS_MAX_STUDY_RUNS)."
        raise SpecError("limit_exceeded", message)


def draw_seed() -> int:
    return secrets.randbits(32)


def plan_study(
    study: StudySpec, prepare: Callable[[Spec], Job], most_runs: int | None = None, seed: int | None = None
) -> Plan:
    """Check every row with `prepare`. A mistake in one refuses the study, before any time is spent on the rest.

    `seed` serves if the spec has none.
    """
    enforce_runs(count_runs(study), most_runs)
    base = build_spec(study.spec)
    size = len(base.model_dump_json()) * (count_runs(study) // study.replicates)
    limits().enforce("spec_bytes", size, "The size of all the rows' specs (a file or dataset takes no room in them)")
    seed = next(each for each in (base.seed, seed, draw_seed()) if each is not None)
    whole = expand_preset(study.spec)

    def checked(name: str, variant: str | None, changes: dict[str, Any], point: dict[str, Any]) -> Case:
        try:
            preset = (changes | point).get("preset")
            spec = _changed(whole if preset is None else expand_preset(study.spec | {"preset": preset}), changes, point)
            shares_truth = spec.data.simulate is None or spec.data.simulate.seed is not None
            job = prepare(on_same_data(spec, base, seed))
        except TamisError as mistake:
            raise _in_row(mistake, name) if changes or point else mistake from None
        heading = Heading(
            name=name,
            variant=variant,
            settings=changes | point,
            method=job.spec.filter.method,
            ranks=job.ranks,
            shares_truth=shares_truth,
            angles=job.spec.model.angles,
            work=hashlib.sha256(job.spec.model_dump_json(exclude={"ranks", "name"}).encode()).hexdigest()[:16],
        )
        return Case(heading, job.spec, job.memory_bytes, job.warnings)

    rows = list(_combinations(study))
    with reading_once():
        found = {row: checked(*rows[row]) for row in _checking_order(study)}
    cases = [found[row] for row in range(len(rows))]
    return Plan(study, seed, cases, _data_warnings(cases))


def _checking_order(study: StudySpec) -> list[int]:
    """The rows, with likely mistakes early: each value once before any combination, and a list's ends first."""
    sizes = [max(len(study.variants), 1), *map(len, study.vary.values())]
    ranks = [
        (sum(map(bool, place)), max(min(k, size - k) for k, size in zip(place, sizes, strict=True)))
        for place in itertools.product(*map(range, sizes))
    ]
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _combinations(study: StudySpec) -> Iterator[tuple[str, str | None, dict[str, Any], dict[str, Any]]]:
    variants: list[tuple[str | None, dict[str, Any]]] = [(each.name, each.changes) for each in study.variants]
    for (variant, changes), values in itertools.product(
        variants or [(None, {})], itertools.product(*study.vary.values())
    ):
        point = dict(zip(study.vary, values, strict=True))
        labels = [f"{key.rpartition('.')[2]}={_shown(value)}" for key, value in point.items()]
        name = ", ".join([variant, *labels] if variant else labels) or study.name or "as given"
        yield name[:200], variant, changes, point


def _shown(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def _changed(document: dict[str, Any], *layers: dict[str, Any]) -> Spec:
    for layer in layers:
        document = apply_overrides(document, {key: value for key, value in layer.items() if key != "preset"})
    return build_spec(document)


def _in_row(mistake: TamisError, name: str) -> TamisError:
    problems = [replace(each, message=f"In '{name}': {each.message}") for each in mistake.problems]
    mistake.message, mistake.problems = f"In '{name}': {mistake.message}", tuple(problems)
    return mistake


def _data_warnings(cases: list[Case]) -> list[Notice]:
    first = data_fingerprint(cases[0].spec)
    others = [case.heading.name for case in cases[1:] if data_fingerprint(case.spec) != first]
    if not others:
        return []
    listed = "; ".join(others[:5]) + (f"; and {len(others) - 5} more" if len(others) > 5 else "")
    message = (
        f"These rows do not see the same data as '{cases[0].heading.name}', so their errors and likelihoods "
        f"cannot be ranked against it: {listed}."
    )
    return [Notice("different_data", message)]

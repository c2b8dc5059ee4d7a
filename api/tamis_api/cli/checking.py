"""`tamis check` and `tamis presets`."""

from collections.abc import Sequence

from tamis.errors import SpecError, TamisError, did_you_mean
from tamis.presets import preset_names, preset_text
from tamis.presets.studies import study_names, study_text
from tamis.spec.loading import load_spec, parse_document
from tamis_api import catalogue
from tamis_api.cli.options import overrides_of
from tamis_api.cli.terminal import counted, print_error, print_json, print_table, print_warning, say, size
from tamis_api.schemas import Check


def check_spec(source: str, changes: Sequence[str], as_json: bool) -> int:
    from tamis.job import check

    try:
        found = Check(**check(load_spec(source, overrides_of(changes))))
    except TamisError as error:
        found = Check(valid=False, errors=list(error.problems))
    if as_json:
        print_json(found.model_dump(exclude={"spec"}))
    else:
        _print_check(found)
    return 0 if found.valid else 2


def _print_check(found: Check) -> None:
    if found.valid:
        facts = [counted(len(found.states), "state"), f"{len(found.observed):,} observed"]
        facts += [counted(found.rows or 0, "row"), counted(found.ranks or 1, "rank")]
        say(f"The spec is valid: {', '.join(facts)}, about {size(found.memory_bytes)} of memory.", "green")
    for note in (found.reading or {}).get("notes", []):
        say(f"  {note}")
    if fitting := [each.method for each in found.methods if each.fits]:
        say(f"Methods that fit: {', '.join(fitting)}")
    if others := [(each.method, each.reason or "") for each in found.methods if not each.fits]:
        say("Methods that do not:")
        print_table(others)
    for warning in found.warnings:
        print_warning(warning.message)
    for problem in found.errors:
        print_error(problem.message)


def show_presets(name: str | None, as_json: bool) -> None:
    if name is not None:
        if name not in (known := [*preset_names(), *study_names()]):
            hint = did_you_mean(name, known) or "`tamis presets` lists them."
            raise SpecError("unknown_preset", f"There is no preset or study called {name!r}. {hint}")
        text = preset_text(name) if name in preset_names() else study_text(name)
        return print_json(parse_document(text)) if as_json else say(text.rstrip("\n"))
    if as_json:
        return print_json({"presets": catalogue.presets(), "studies": catalogue.studies()})
    say("Specs, for `tamis run NAME`", "bold")
    print_table((each.name, each.title, each.method) for each in catalogue.presets())
    say("\nStudies, for `tamis study NAME`", "bold")
    print_table((each.name, each.title, counted(each.runs, "run")) for each in catalogue.studies())
    say("\n`tamis presets NAME > mine.yaml` saves one to edit.", "dim")

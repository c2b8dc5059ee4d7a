"""A result for the terminal."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tamis.result import Result, Series
from tamis_api.cli.options import writing_to
from tamis_api.cli.terminal import counted, figure, print_error, print_json, print_table, print_warning, say, size

_MOST_STATES = 12


def deliver(result: Result, as_json: bool, out: Path | None = None) -> int:
    """Print the result and write it into `out`. Gives the exit status."""
    try:
        if out:
            from tamis.export import write_folder

            with writing_to(out):
                write_folder(result, out)
    finally:
        if as_json:
            print_json(result.to_dict(lists=False))
        else:
            _print_result(result, out)
    return int(result.status != "succeeded")


def _print_result(result: Result, out: Path | None) -> None:
    if result.status == "succeeded":
        _print_summary(result.spec or {}, result.summary or {})
        if result.fit:
            _print_fit(result.fit)
        for title, series in (("Filtered state", result.estimates), ("Forecast", result.forecast)):
            if series and len(series.times):
                say(f"\n{title} at {result.clock.label(series.times[-1])}", "bold")
                _print_last_row(series)
        say(f"\nWritten to {out}" if out else "\nAdd --out DIR to keep every row, or --json to print them.", "dim")
    for warning in result.warnings:
        print_warning(warning.message)
    if result.error:
        print_error(result.error["message"])


def _print_summary(spec: dict[str, Any], summary: dict[str, Any]) -> None:
    options = spec.get("filter", {})
    facts = [f"{options.get('method')} filter"]
    facts += [f"{options[key]:,} {key}" for key in ("particles", "members") if options.get(key)]
    facts += [counted(summary["steps"], "row"), counted(summary["ranks"], "rank"), f"seed {spec.get('seed')}"]
    say(f"{spec['name']}: {', '.join(facts)}" if spec.get("name") else ", ".join(facts), "bold")
    compiling = summary.get("compile_s") or 0
    lines: list[tuple[str, str, Callable[[float], str]]] = [
        ("log-likelihood", "log_likelihood", "{:.4f}".format),
        ("RMS error", "rms", figure),
        ("least effective sample size", "min_ess", figure),
        ("moved between islands", "bytes_between_islands", size),
    ]
    rows = [(label, shown(summary[key])) for label, key, shown in lines if summary.get(key)]
    time = f"{figure(summary.get('elapsed_s'), 3)} s" + (f", after {compiling:.1f} s compiling" * (compiling >= 0.5))
    print_table([*rows, ("filtering time", time)])


def _print_fit(fit: dict[str, Any]) -> None:
    say(f"\nFitted parameters ({fit.get('method')})", "bold")
    if posterior := fit.get("posterior"):
        keys = ("mean", "sd", "low", "high", "r_hat", "ess")
        rows = [[name, *(figure(each.get(key)) for key in keys)] for name, each in posterior.items()]
        print_table(rows, ["", *keys], numbers=True)
    else:
        print_table([(name, figure(value, 6)) for name, value in fit["parameters"].items()], numbers=True)


def _print_last_row(series: Series) -> None:
    levels = sorted({0, len(series.levels) - 1}) if series.levels else []
    rows = [
        [name, *map(figure, [series.mean[-1, k], series.sd[-1, k], *series.quantiles[-1, levels, k]])]
        for k, name in enumerate(series.names[:_MOST_STATES])
    ]
    print_table(rows, ["", "mean", "sd", *(f"{100 * series.levels[k]:g}%" for k in levels)], numbers=True)
    if len(series.names) > _MOST_STATES:
        say(f"  and {len(series.names) - _MOST_STATES:,} more", "dim")

"""The `tamis` command. Each command imports what it needs when it runs, so that start-up stays quick."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from tamis.errors import TamisError

app = typer.Typer(
    help="Estimate the hidden state of a dynamical system from noisy data. Start with `tamis run nile`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

INTERRUPTED = 130

Source = Annotated[str, typer.Argument(metavar="SPEC", help="A YAML or JSON file, or a preset's name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as filter.particles=1000.")
]
Ranks = Annotated[int | None, typer.Option(metavar="K", help="MPI processes. Omitted: the spec's, or chosen.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result into this folder.")]
Host = Annotated[str | None, typer.Option(help="The address to listen on: 127.0.0.1. Any other needs TAMIS_TOKEN.")]
Port = Annotated[int | None, typer.Option(help="The port to listen on: 8000.")]
DataDir = Annotated[Path | None, typer.Option(metavar="DIR", help="Where runs and datasets are kept.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tamis {version('tamis')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    spec: Source,
    as_json: AsJson = False,
    out: Out = None,
    ranks: Ranks = None,
    changes: Changes = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on from this spec's last checkpoint.")] = False,
    checkpoints: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep checkpoints here, not in the cache folder.")
    ] = None,
) -> None:
    """Run a spec on this machine. No service is needed."""
    from tamis_api.cli.running import run_here

    raise typer.Exit(run_here(spec, changes or [], ranks, as_json, out, resume, checkpoints))


@app.command()
def check(spec: Source, as_json: AsJson = False, changes: Changes = None) -> None:
    """Find a spec's mistakes, and list the methods that fit its model."""
    from tamis_api.cli.checking import check_spec

    raise typer.Exit(check_spec(spec, changes or [], as_json))


@app.command()
def presets(
    name: Annotated[str | None, typer.Argument(help="Print this one as YAML, to save and edit.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the ready-made specs and studies, or print one."""
    from tamis_api.cli.checking import show_presets

    show_presets(name, as_json)


@app.command()
def study(
    spec: Annotated[str, typer.Argument(metavar="SPEC", help="A study or a spec: its file, or its name.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="Try each value, as in filter.particles=100,1000.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(metavar="N", help="How many seeds each row is run with.")] = None,
    changes: Changes = None,
    ranks: Ranks = None,
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep study.csv and study.json here.")] = None,
    url: Annotated[str | None, typer.Option(help="Run it on this service, not on this machine.")] = None,
) -> None:
    """Run a spec with several settings and seeds, and tabulate error and cost."""
    from tamis_api.cli.studying import run_study

    raise typer.Exit(run_study(spec, vary or [], replicates, changes or [], ranks, as_json, out, url))


@app.command()
def submit(
    spec: Source,
    url: Annotated[str | None, typer.Option(help="The service. Omitted: TAMIS_URL, or http://127.0.0.1:8000.")] = None,
    as_json: AsJson = False,
    out: Out = None,
    ranks: Ranks = None,
    changes: Changes = None,
    detach: Annotated[bool, typer.Option("--detach", help="Print the run's id, and do not wait.")] = False,
) -> None:
    """Send a spec and its data file to a service, and follow the run."""
    from tamis_api.cli.submitting import submit_run

    raise typer.Exit(submit_run(spec, url, changes or [], ranks, as_json, out, detach))


@app.command()
def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    example: Annotated[bool, typer.Option("--example", help="Run the Nile preset if there are no runs yet.")] = False,
) -> None:
    """Start the broker, a worker, the API and the dashboard together."""
    from tamis_api import serve as service

    service.serve(host, port, data_dir, example)


@app.command()
def api(host: Host = None, port: Port = None, data_dir: DataDir = None) -> None:
    """Start the API and the dashboard alone, as set up by TAMIS_* variables."""
    from tamis_api import serve as service

    service.run_api(host, port, data_dir)


@app.command()
def worker(
    data_dir: DataDir = None,
    cores: Annotated[int | None, typer.Option(help="How many ranks may run at once. Omitted: one a core.")] = None,
) -> None:
    """Start a worker alone, as set up by TAMIS_* variables."""
    from tamis_api import serve as service

    service.run_worker(data_dir, cores)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="tamis")
        finally:
            sys.stdout.flush()
    except TamisError as error:
        from tamis_api.cli.terminal import print_error

        print_error(error.message)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)

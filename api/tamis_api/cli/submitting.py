"""`tamis submit`."""

from collections.abc import Sequence
from pathlib import Path

from tamis.errors import TamisError
from tamis.result import Result
from tamis.spec.loading import load_spec
from tamis_api.cli import INTERRUPTED
from tamis_api.cli.options import make_folder, overrides_of
from tamis_api.cli.report import deliver
from tamis_api.cli.terminal import print_json, progress_bar, say
from tamis_api.client import Client


def submit_run(
    source: str,
    url: str | None,
    changes: Sequence[str],
    ranks: int | None,
    as_json: bool,
    out: Path | None,
    detach: bool,
) -> int:
    try:
        spec = load_spec(source, overrides_of(changes, ranks))
        make_folder(out)
        with Client(url) as client:
            run_id = client.submit(spec)
            page = f"{client.url}/#/runs/{run_id}"
            say(f"Submitted: {page}", aside=True)
            if detach:
                print_json({"id": run_id, "url": page}) if as_json else say(run_id)
                return 0
            try:
                _follow(client, run_id)
            except KeyboardInterrupt:
                say(f"The run goes on without this command. Follow or cancel it at {page}", aside=True)
                return INTERRUPTED
            result = client.result(run_id)
    except TamisError as error:
        deliver(Result.failed(error), as_json)
        return error.exit_status
    return deliver(result, as_json, out)


def _follow(client: Client, run_id: str) -> None:
    with progress_bar() as show:
        for run in client.follow(run_id):
            now = run.progress
            show(now.phase, now.done, now.total) if now else show(run.status, 0, 0)

"""Printing. Users' text is never read as markup, and its control characters never reach the terminal."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

ShowProgress = Callable[[str, int, int], None]


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def say(text: str = "", style: str | None = None, aside: bool = False) -> None:
    """Print a line, on standard error if it is an `aside`."""
    stream = sys.stderr if aside else sys.stdout
    if style and stream.isatty():
        from rich.console import Console
        from rich.text import Text

        Console(file=stream).print(Text(printable(text), style), soft_wrap=True)
    else:
        print(printable(text), file=stream, flush=True)


def print_error(message: str) -> None:
    say(f"Error: {message}", "red", aside=True)


def print_warning(message: str) -> None:
    say(f"Warning: {message}", "yellow", aside=True)


def print_json(value: Any) -> None:
    from tamis_api.encoding import json_chunks

    sys.stdout.flush()
    sys.stdout.buffer.writelines(json_chunks(value))
    sys.stdout.buffer.write(b"\n")
    sys.stdout.buffer.flush()


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), numbers: bool = False) -> None:
    """Aligned columns that are never cut short. With `numbers`, all but the first are set to the right."""
    from rich.cells import cell_len

    lines = [[" ".join(printable(cell).split()) for cell in row] for row in ([header, *rows] if header else rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [gaps[k] + cell if numbers and k else cell + gaps[k] for k, cell in enumerate(line)]
        say(("  " + "  ".join(cells)).rstrip(), "bold" if header and not number else None)


def figure(value: float | None, digits: int = 4) -> str:
    if value is None or value != value:
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def size(count: float | None) -> str:
    if count is None:
        return "-"
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def progress_bar(wanted: bool = True) -> Iterator[ShowProgress]:
    """A function of (label, done, total) that moves a bar on standard error, if that is a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda label, done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = [
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    ]
    console = Console(stderr=True, soft_wrap=True)
    # Few refreshes: the drawing thread competes with a filter that runs in this process.
    with progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(label: str, done: int, total: int) -> None:
            nonlocal task
            if label != bar.tasks[0].description:
                bar.remove_task(task)
                task = bar.add_task(label, total=total or None)
            bar.update(task, completed=done, total=total or None)

        yield show

"""Progress on stderr: a live bar on a terminal, and a few lines in a notebook or a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from secagg.launch.rehearsal.steps import STEPS, Progress

_WORDS = {
    "start": "Starting the parties",
    "open": "Making this run's key",
    "enrol": "Enrolling sites",
    "means": "Summing covariate means",
    "reference": "Publishing the reference",
    "summaries": "Summing S_Y, S_X and S_XY",
    "deliver": "Sealing the pool sums",
    "estimate": "Estimating",
}

_Show = Callable[[str, int, int, str], None]
"""Hears the bar's label, the count done, the total, and a line to print where there is no bar."""


@contextmanager
def showing_progress(title: str, *, shown: bool = True) -> Iterator[Progress]:
    """A run's steps, with one line for each."""
    reached = -1
    with _display(f"{title}: {_WORDS['start']}", shown) as show:

        def advance(step: str, done: int, total: int) -> None:
            nonlocal reached
            if (place := STEPS.index(step)) >= reached:
                label = f"{title}: {_WORDS[step]}"
                show(label, done, total, label * (place > reached))
                reached = place

        yield advance


@contextmanager
def counting(things: str, total: int, *, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """How many `things` are done, with one line for each tenth."""
    tenths = 0
    with _display(things.capitalize(), shown) as show:

        def advance(done: int) -> None:
            nonlocal tenths
            before, tenths = tenths, 10 * done // total
            line = f"{done} of {total} {things} done"
            show(things.capitalize(), done, total, line * (tenths > before))

        yield advance


@contextmanager
def _display(first: str, shown: bool) -> Iterator[_Show]:
    if not shown:
        yield lambda label, done, total, line: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    bar = Bar(*columns, TimeElapsedColumn(), console=console, transient=True)
    task = bar.add_task(first, total=1)

    def show(label: str, done: int, total: int, line: str) -> None:
        if line and not console.is_terminal:
            print(line, file=sys.stderr)
        bar.update(task, description=label, completed=done, total=total)

    with bar if console.is_terminal else nullcontext():
        yield show

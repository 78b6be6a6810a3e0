"""Draws the progress bar."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of steps done."""
    if not shown:
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        "remaining",
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task, updated = bar.add_task("", total=total), 0.0

        def report(done: int) -> None:
            nonlocal updated
            if time.monotonic() - updated > 0.1:
                updated = time.monotonic()
                bar.update(task, completed=done)

        yield report

"""A progress bar for long work, on a terminal only."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from adaptive.books.running.executors import Progress, ignore

QUIET_SECONDS = 1.0
_showing = ContextVar("showing", default=False)


@contextmanager
def shown(label: str, total: int) -> Iterator[Progress]:
    """The bar appears once the work has taken a while, and leaves no trace. Work inside other work has none."""
    if _showing.get() or not (sys.stderr and sys.stderr.isatty()):
        yield ignore
        return
    started = time.perf_counter()
    done = 0
    bar: Any = None

    def advance(count: int) -> None:
        nonlocal done, bar
        done += count
        if bar is None and time.perf_counter() - started > QUIET_SECONDS:
            from rich import console, progress

            bar = stack.enter_context(progress.Progress(console=console.Console(stderr=True), transient=True))
            bar.add_task(label, total=total)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    with ExitStack() as stack:
        stack.callback(_showing.reset, _showing.set(True))
        yield advance

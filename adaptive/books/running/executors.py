"""Running independent jobs on an executor. Results come back in order, and never depend on where they ran."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from adaptive.inputs.checks import refuse
from adaptive.solvers.work import stop_on

Job = TypeVar("Job")
Answer = TypeVar("Answer")
Progress = Callable[[int], object]  # told the number of options just finished

BATCHES = 200  # enough to balance the load and move a progress bar, and few enough that scheduling is free
PIECE_ROWS = 8192
LARGEST_BATCH = 200  # jobs; keeps an interrupt prompt


def ignore(count: int) -> None:
    """The Progress of a caller who is not watching."""


class Run(NamedTuple):
    """What to find besides each price, where, and whom to tell."""

    greeks: tuple[str, ...]
    executor: Executor
    progress: Progress = ignore


@contextmanager
def executor_or_threads(executor: Executor | None) -> Iterator[Executor]:
    if executor is not None:
        if not isinstance(executor, Executor):
            raise refuse("executor", executor, "a concurrent.futures.Executor (from Dask, use client.get_executor())")
        yield executor
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    stop = threading.Event()
    threads = ThreadPoolExecutor(cores, initializer=stop_on, initargs=(stop,))
    try:
        yield threads
    finally:
        stop.set()
        threads.shutdown(wait=False, cancel_futures=True)


def run_all(
    function: Callable[[Job], Answer], jobs: Sequence[Job], executor: Executor, done: Callable[[Job, Answer], Any]
) -> list[Answer]:
    """`function` of each job. `done` is called in this thread as each finishes."""
    size = min(len(jobs) // BATCHES + 1, LARGEST_BATCH)
    batches = [jobs[start : start + size] for start in range(0, len(jobs), size)]
    futures = {executor.submit(_run_batch, function, batch): batch for batch in batches}
    try:
        for future in as_completed(futures):
            for job, answer in zip(futures[future], future.result(), strict=True):
                done(job, answer)
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return [answer for future in futures for answer in future.result()]


def in_pieces(function: Callable[[Any], Answer], rows: Any, executor: Executor) -> Iterator[tuple[slice, Answer]]:
    """`function` of slices of an array, for work that is a fraction of a microsecond a row."""
    parts = [slice(start, start + PIECE_ROWS) for start in range(0, len(rows), PIECE_ROWS)]
    if len(parts) == 1:  # not worth sending
        return iter([(parts[0], function(rows))])
    return zip(parts, run_all(function, [rows[part] for part in parts], executor, lambda *_: None), strict=True)


def _run_batch(function: Callable[[Job], Answer], batch: Sequence[Job]) -> list[Answer]:
    return [function(job) for job in batch]

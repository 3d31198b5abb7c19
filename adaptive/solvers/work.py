"""The account of a call's work, and its limit.

Work is counted in nominal seconds, from nodes and iterations, and every decision rests on that count, so the same call
gives the same bits. No count can know what a user's function costs, so the processor's clock is watched too. It only
ever ends a call, and never changes a price.
"""

import math
import threading
import time

from estimators.jit import working_time

OVERRUN = 1.6  # times the limit, in real time; this leaves room to stop within twice the limit
JITTER = 0.1  # seconds that a short call may lose to the interpreter's own housekeeping


class OutOfWork(Exception):
    """Going on would pass the work limit. The message says what ran out, and `adjustable` whether more would help."""

    def __init__(self, message: str, adjustable: bool = True) -> None:
        super().__init__(message)
        self.adjustable = adjustable


class OutOfTime(Exception):
    """The clock has passed the limit. Unlike after OutOfWork, whatever was found must not be returned as a price."""


class Cancelled(BaseException):
    """Whoever asked for this work has gone. Like KeyboardInterrupt, it is not an error to be handled."""


class _Thread(threading.local):
    work: "Work | None" = None
    stop = threading.Event()  # never set, unless `stop_on` gives the thread one of its own


_thread = _Thread()


def stop_on(event: threading.Event) -> None:
    """Make work in this thread raise Cancelled once `event` is set. Only the main thread hears an interrupt."""
    _thread.stop = event


class Work:
    """Inside `with work:`, the clock is watched, and the function `spend` charges this account."""

    def __init__(self, limit: float) -> None:
        self.limit, self.spent = limit, 0.0
        self.reserved = 0.0  # of the limit, for later in the call
        self.rejected = self.local_steps = self.linear_iterations = 0
        self._deadline = self._no_sooner = math.inf
        self._outer: Work | None = None

    def __enter__(self) -> "Work":
        self._outer, _thread.work = _thread.work, self
        allowed = max(OVERRUN * self.limit, self.limit + JITTER)
        # The wall's clock is far cheaper to read than the processor's, and is never behind it.
        self._deadline, self._no_sooner = working_time() + allowed, time.monotonic() + allowed
        return self

    def __exit__(self, *_: object) -> None:
        _thread.work, self._deadline = self._outer, math.inf

    @property
    def left(self) -> float:
        return self.limit - self.reserved - self.spent

    def spend(self, seconds: float) -> None:
        self.spent += seconds
        if self.spent + self.reserved > self.limit:
            raise OutOfWork(f"the work limit of {self.limit:g} s ran out")
        if _thread.stop.is_set():
            raise Cancelled
        if time.monotonic() > self._no_sooner and working_time() > self._deadline:
            raise OutOfTime(f"the processor time passed the work limit of {self.limit:g} s")

    def afford(self, seconds: float) -> None:
        """Raise OutOfWork now if spending this would."""
        if seconds > self.left:
            least = self.limit * (self.spent + seconds) / (self.limit - self.reserved)
            raise OutOfWork(f"that needs at least {least:.2g} s of work, and the limit is {self.limit:g} s")


def spend(seconds: float) -> None:
    """Charge the call under way in this thread, if there is one."""
    if _thread.work is not None:
        _thread.work.spend(seconds)

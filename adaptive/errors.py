"""The two ways a call can fail: the question was bad, or the answer is not good enough."""

from typing import Any

OK = "ok"  # the status of a row that has not failed; any other is the reason why it has


class InvalidInput(ValueError):
    """An argument is out of range. The message names the field, its value and what is allowed."""


class ToleranceNotMet(RuntimeError):
    """The tolerance is out of reach. `result` is the best answer found, or None if there is none."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result

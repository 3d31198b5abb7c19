"""The two ways a call can fail: the question was bad, or the answer is not good enough.

An error, a note or a row's reason that refers to an argument keeps it as data, for the command line to word as a flag.
"""

import json
import pickle
import reprlib
from typing import Any, NamedTuple, Self

OK = "ok"  # the status of a row that has not failed; any other is the reason why it has


class Argument(NamedTuple):
    """A keyword argument, or its entry `key`. `value` is any that is suggested, or ... for one of the user's choice."""

    name: str
    value: Any = ""
    key: str = ""
    spec: str = ""  # how to format a number

    def __str__(self) -> str:
        key = json.dumps(self.key, ensure_ascii=False)
        if self.value == "":
            return f"{self.name}[{key}]" if self.key else self.name
        if isinstance(self.value, str):
            value = json.dumps(self.value, ensure_ascii=False)
        else:
            value = "..." if self.value is ... else format(self.value, self.spec)
        return f"{self.name}={{{key}: {value}}}" if self.key else f"{self.name}={value}"


class Message(str):
    """Text as Python words it, which keeps its `parts`. `+` keeps them too; an f-string does not."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *pieces: str | Argument) -> Self:
        message = super().__new__(cls, "".join(map(str, pieces)))
        message.parts = tuple(
            part for piece in pieces for part in (piece.parts if isinstance(piece, Message) else [piece])
        )
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented


def argument(name: str, value: Any = "", *, key: str = "", spec: str = "") -> Message:
    return Message(Argument(name, value, key, spec))


class InvalidInput(ValueError):
    """An argument cannot be used. Its `field`, the value `given` and the `remedy` are None where there is no such."""

    def __init__(self, text: str = "", remedy: str | None = None, field: str | None = None, given: Any = None) -> None:
        super().__init__(text if remedy is None else text + "; " + remedy)
        self.remedy = remedy
        self.field = field
        self.given = given

    def within(self, place: str) -> Self:
        """The same error, opening with where it arose."""
        self.args = (place + self.args[0],)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        state = vars(self)
        try:
            pickle.dumps(self.given)
        except Exception:  # a lambda, say, must not keep the error from leaving a worker
            state = state | {"given": reprlib.repr(self.given)}
        return type(self), self.args, state


class ToleranceNotMet(RuntimeError):
    """The tolerance is out of reach. `result` is the best answer found and `remedy` what to change, if any."""

    def __init__(self, message: str, result: Any = None, remedy: str | None = None) -> None:
        super().__init__(message if remedy is None else message + "; " + remedy)
        self.result = result
        self.remedy = remedy

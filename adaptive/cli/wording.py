"""The library's errors, notes and reasons, with each argument that they refer to as its flag."""

import shlex

from adaptive.errors import Argument, Message

_RENAMED = {"columns": "--column", "overrides": "--set", "dividends": "--dividend"}


def flag_of(name: str) -> str:
    return _RENAMED.get(name, "--" + name.replace("_", "-"))


def with_flags(said: str | BaseException) -> str:
    message = said.args[0] if isinstance(said, BaseException) and said.args else said
    if not isinstance(message, Message):
        return str(said)
    return "".join(_typed(part) if isinstance(part, Argument) else part for part in message.parts)


def _typed(argument: Argument) -> str:
    """Ready to paste into a shell."""
    name, value, key, spec = argument
    if name == "dayfirst" and value is False:
        return "--monthfirst"
    if value == "" or value is True or (value is ... and not key):
        return f"{flag_of(name)} {key}".rstrip()
    text = "" if value is None else "VALUE" if value is ... else format(value, spec)
    return f"{flag_of(name)} {shlex.quote(f'{key}={text}' if key else text)}"

"""How flags are declared, and how their texts are read."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import refuse
from adaptive.inputs.dates import moment

notices = Console(stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False)


def option(help: str, panel: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, metavar=metavar, show_default=False)


Greeks = Annotated[str | None, option("Also any of vega, rho, vanna, volga, charm.", "Output", metavar="NAMES")]
Tol = Annotated[
    float | None,
    option("Error allowed in each price; by default 1e-5 of the strike, or less for a small quote.", "Method"),
]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass of flags as one parameter. typer sees the fields in its place."""
    own = signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    flat: list[Parameter] = []
    for name, each in own.items():
        flat += signature(groups[name]).parameters.values() if name in groups else [each]

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{each.name: values.pop(each.name) for each in fields(group)})
        command(**values)

    run.__signature__ = Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run


def given(group: Any) -> dict[str, Any]:
    """The flags of a group that are not at their defaults."""
    return {each.name: value for each in fields(group) if (value := getattr(group, each.name)) != each.default}


def note(text: str) -> None:
    warnings.warn(text, stacklevel=1)


def check_output(flag: str, path: Path, others: Mapping[str, Path | None]) -> None:
    """To be called before any work. The file must be writable, and none of the `others`."""
    from adaptive.files.write import check_writable, same_file

    for name, other in others.items():
        if other is not None and same_file(path, other):
            raise InvalidInput(f"{flag} would write {path}, which is also {name}", "choose another name")
    check_writable(path)


def plot_file(path: Path | None, others: Mapping[str, Path | None]) -> Path | None:
    """The file that --plot will really write, checked."""
    if path is not None:
        from adaptive.pricing.plots import with_format  # matplotlib is slow to import

        path = with_format(path)
        check_output("--plot", path, others)
    return path


def decimal(flag: str, text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise refuse(flag, text, "a number") from None


def decimals(flag: str, text: str) -> list[float]:
    return [decimal(flag, part) for part in text.split(",")]


def time(flag: str, text: str) -> Any:
    """Years, or a date."""
    try:
        return moment(flag, text) or float(text)
    except ValueError:
        raise refuse(flag, text, "a number of years, or a date such as 2026-06-19") from None


def times(flag: str, text: str) -> list[Any]:
    """An empty text says that none are left."""
    return [time(flag, part) for part in text.split(",")] if text else []


def pairs(flag: str, text: str, form: str) -> list[tuple[Any, float]]:
    """A TIME may have colons of its own."""
    found = [part.rpartition(":") for part in text.split(",")]
    if not all(first for first, _, _ in found):
        raise refuse(flag, text, f"of the form {form},{form}")
    read = time if form.startswith("TIME") else decimal
    return [(read(flag, first), decimal(flag, second)) for first, _, second in found]


def split(texts: list[str] | None) -> list[str]:
    """The items of a flag that may be repeated, or list several with commas."""
    return [part for text in texts or () for part in text.split(",")]


def assignments(flag: str, texts: list[str] | None, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not name or not equals:
            raise refuse(flag, text, form)
        if found.setdefault(name, value) != value:
            raise InvalidInput(f"{flag} gives {name} twice", "keep one")
    return found

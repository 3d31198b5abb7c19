"""The flags that say how to read a chain file, for every command that takes one."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adaptive.cli.flags import note, option
from adaptive.errors import OK, InvalidInput
from adaptive.inputs.checks import refuse
from adaptive.inputs.dates import NO_CLOCK, Clock
from adaptive.inputs.market import Curve

if TYPE_CHECKING:
    from pandas import DataFrame

_LACKING, _READING = "Where the file does not say", "Reading the file"

File = Annotated[Path, typer.Argument(help="A chain as CSV or xlsx.", show_default=False)]
Exercise = Annotated[str | None, option("american or european.", _LACKING, metavar="STYLE")]
Spot = Annotated[float | None, option("The spot.", _LACKING)]
Date = Annotated[
    str | None, option("The quote date, with a time if you like.", _LACKING, "--date", "--today", metavar="YYYY-MM-DD")
]
Expiry = Annotated[str | None, option("The expiry, as a date or in years.", _LACKING, metavar="YYYY-MM-DD")]
ExpiryTime = Annotated[
    str | None, option("The hour of expiry, on the clock of the quotes' times.", _LACKING, metavar="HH:MM")
]
Columns = Annotated[
    list[str] | None, option("Read a field from a heading, as spot=S. Repeatable.", _READING, metavar="NAME=HEADING")
]
Overrides = Annotated[
    list[str] | None,
    option("Override the file, as spot=149.55. Repeatable.", _READING, "--set", metavar="NAME=VALUE"),
]
DayFirst = Annotated[bool | None, option("How to read 04/05/2024.", _READING, "--dayfirst/--monthfirst")]
DecimalMark = Annotated[str | None, option("The decimal mark: . or ,", _READING, metavar="MARK")]
Encoding = Annotated[str | None, option("The code page, such as cp1250.", _READING, metavar="NAME")]

_FIXES = {"quote": "add a quote column, or bid and ask", "vol": "add --vol, the Heston flags or --implied-vol"}


def read(file: Path, column: list[str] | None, overrides: list[str] | None, **options: Any) -> "DataFrame":
    """`read_chain`, from the texts of --column and --set. The `options` are its other arguments."""
    from adaptive.files import read_chain

    columns = _assignments("--column", column, "NAME=HEADING, as in spot=S")
    return read_chain(
        file, columns=columns, overrides=_assignments("--set", overrides, "NAME=VALUE, as in spot=149.55"), **options
    )


def _assignments(flag: str, texts: list[str] | None, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not name or not equals:
            raise refuse(flag, text, form)
        if found.setdefault(name, value) != value:
            raise InvalidInput(f"{flag} gives {name} twice; keep one")
    return found


def clock(frame: "DataFrame", date: str | None, expiry_time: str | None) -> Clock:
    """The one from which the chain's expiries were counted, for dates in flags. Several quote dates leave none."""
    import pandas as pd

    days = frame["quote_date"].dropna().unique() if "quote_date" in frame else [date] * (date is not None)
    if len(days) != 1:
        return NO_CLOCK
    if expiry_time is None or "expiry_date" not in frame:
        return Clock.of(str(days[0])[:10], "act/365")
    from adaptive.files.chains.given import time_of_day

    before = frame["expiry"] * NO_CLOCK.days - time_of_day("--expiry-time", expiry_time)
    moments = (pd.to_datetime(frame["expiry_date"]) - pd.to_timedelta(before, "D")).dropna()
    return Clock.of(moments.median().round("s"), "act/365") if len(moments) else NO_CLOCK


def fill(frame: "DataFrame", given: Mapping[str, Any]) -> None:
    """Put the flags' values, by column, into the gaps in `frame`. A curve's column gets a placeholder of 0."""
    for name, value in given.items():
        flag, stated, is_curve = "--" + name.replace("_", "-"), frame[name].notna(), isinstance(value, Curve)
        if is_curve and stated.any():
            raise InvalidInput(
                f"{flag} is a curve, but the file has its own {name} column; drop one of them, as with --column {name}="
            )
        if value is not None:
            if differing := 0 if is_curve else int((stated & (frame[name] != value)).sum()):
                note(f"{differing} rows keep the file's own {name}, not {flag}; --set {name}=VALUE overrides it")
            frame[name] = frame[name].where(stated, 0.0 if is_curve else value)


def require(frame: "DataFrame", needs: Sequence[str]) -> None:
    """Refuse a chain that has no value at all in a column that is needed, and say how to give one."""
    from adaptive.files.tables.layouts import advice, listing

    if lacking := [name for name in needs if frame[name].isna().all()]:
        unused = frame.attrs.get("unused", ())
        fixes = "; ".join(_FIXES.get(name, f"add --{name}") + advice(name, unused) for name in lacking)
        raise InvalidInput(f"the file gives no {' or '.join(lacking)}; {fixes}{listing(unused)}")


def one_term(frame: "DataFrame", name: str) -> Any:
    """A column of rates or yields as one number or a Curve; or None if it is empty."""
    rows = frame[(frame["status"] == OK) & (frame["expiry"] > 0)].dropna(subset=name)
    if rows[name].nunique() < 2:
        return None if frame[name].isna().all() else float((rows if len(rows) else frame)[name].dropna().iloc[0])
    values = rows.groupby("expiry")[name].agg(["min", "max"])
    if len(torn := values[values["min"] < values["max"]]):
        raise InvalidInput(
            f"the {name} is both {torn['min'].iloc[0]:g} and {torn['max'].iloc[0]:g} at expiry {torn.index[0]:.4g}, "
            f"but a model has one; choose it with --set {name}=VALUE"
        )
    return Curve(values.index.tolist(), values["min"].tolist())

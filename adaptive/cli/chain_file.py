"""The flags that say how to read a chain file, and the reading, for every command that takes one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adaptive.cli.flags import assignments, note, option
from adaptive.cli.models import MarketFlags
from adaptive.cli.wording import flag_of, with_flags
from adaptive.errors import OK, InvalidInput
from adaptive.inputs.checks import word
from adaptive.inputs.contracts import STYLES
from adaptive.inputs.dates import NO_CLOCK, Clock, undated
from adaptive.inputs.market import Curve, Dividend
from adaptive.inputs.models import Model
from estimators.jit import compiler

if TYPE_CHECKING:
    from pandas import DataFrame

FEW_ROWS = 200  # so few are done before their kernels would have compiled
_LACKING = "Where the file does not say"
_READING = "Reading the file"
_REMEDIES = {"quote": "add a quote column, or bid and ask", "vol": "add --vol, the Heston flags or --implied-vol"}


@contextmanager
def keeping_messages() -> Iterator[None]:
    """Where pyarrow is installed, pandas would store a Message in a `status` column as bare text."""
    import pandas as pd

    with pd.option_context("mode.string_storage", "python"):
        yield


@dataclass
class Chain:
    """A file's rows, and what they share, with times in years. Each of the `curves` stands for its column."""

    frame: "DataFrame"
    clock: Clock
    curves: dict[str, Any]
    dividends: tuple[Dividend, ...]
    model: Model | None = None

    def term(self, name: str) -> Any:
        """The rate or the yield, as one number or a Curve; or None if its column is empty."""
        if name in self.curves:
            return self.curves[name]
        frame = self.frame
        rows = frame[(frame["status"] == OK) & (frame["expiry"] > 0)].dropna(subset=name)
        if rows[name].nunique() < 2:
            return None if frame[name].isna().all() else float((rows if len(rows) else frame)[name].dropna().iloc[0])
        values = rows.groupby("expiry")[name].agg(["min", "max"])
        for expiry, low, high in values.itertuples():
            if low < high:
                problem = f"the {name} is both {low:g} and {high:g} at expiry {expiry:.4g}, but a model has one"
                raise InvalidInput(problem, f"choose it with --set {name}=VALUE")
        return Curve(values.index.tolist(), values["min"].tolist())


@dataclass
class ChainFile:
    file: Annotated[Path, typer.Argument(help="A chain as CSV or xlsx.", show_default=False)]
    exercise: Annotated[str | None, option("american or european.", _LACKING, metavar="STYLE")] = None
    spot: Annotated[float | None, option("The spot.", _LACKING)] = None
    date: Annotated[
        str | None,
        option("The quote date, with a time if you like.", _LACKING, "--date", "--today", metavar="YYYY-MM-DD"),
    ] = None
    expiry: Annotated[str | None, option("The expiry, as a date or in years.", _LACKING, metavar="YYYY-MM-DD")] = None
    expiry_time: Annotated[
        str | None, option("The hour of expiry, on the clock of the quotes' times.", _LACKING, metavar="HH:MM")
    ] = None
    dayfirst: Annotated[bool | None, option("How to read 04/05/2024.", _READING, "--dayfirst/--monthfirst")] = None
    decimal: Annotated[str | None, option("The decimal mark: . or ,", _READING, metavar="MARK")] = None
    encoding: Annotated[str | None, option("The code page, such as cp1250.", _READING, metavar="NAME")] = None
    columns: Annotated[
        list[str] | None,
        option("Read a field from a heading, as spot=S. Repeatable.", _READING, "--column", metavar="NAME=HEADING"),
    ] = None
    overrides: Annotated[
        list[str] | None,
        option("Override the file, as spot=149.55. Repeatable.", _READING, "--set", metavar="NAME=VALUE"),
    ] = None

    def read(self, market: MarketFlags, terms: Mapping[str, Any], needs: Sequence[str]) -> Chain:
        """With the flags' `terms` in the file's gaps. Besides exercise and spot, it must then have what it `needs`."""
        from adaptive.files import read_chain

        options = {name: value for name, value in vars(self).items() if name not in ("file", "exercise")}
        options["columns"] = assignments("--column", self.columns, "NAME=HEADING, as in spot=S")
        options["overrides"] = assignments("--set", self.overrides, "NAME=VALUE, as in spot=149.55")
        frame = read_chain(self.file, **options)
        compiler.sparing &= len(frame) <= FEW_ROWS
        frame["status"] = frame["status"].map(with_flags)
        clock = self._clock(frame)
        dividends = market.dividends_on(clock, frame["expiry"].max())
        curves = {name: undated(term, clock) for name, term in terms.items() if isinstance(term, Curve)}
        _fill(frame, {**terms, "exercise": self.exercise and word("--exercise", self.exercise, STYLES)})
        _require(frame, ("exercise", "spot", *needs))
        return Chain(frame, clock, curves, dividends)

    def _clock(self, frame: "DataFrame") -> Clock:
        """The one from which the expiries were counted, for dates in flags. Several quote dates leave none."""
        import pandas as pd

        from adaptive.files.chains.given import time_of_day

        days = frame["quote_date"].dropna().unique() if "quote_date" in frame else [self.date] if self.date else []
        if len(days) != 1:
            return NO_CLOCK
        if self.expiry_time is None or "expiry_date" not in frame:
            return Clock.of(str(days[0])[:10], "act/365")
        before = frame["expiry"] * NO_CLOCK.days - time_of_day("--expiry-time", self.expiry_time)
        moments = (pd.to_datetime(frame["expiry_date"]) - pd.to_timedelta(before, "D")).dropna()
        return Clock.of(moments.median().round("s"), "act/365") if len(moments) else NO_CLOCK


def _fill(frame: "DataFrame", given: Mapping[str, Any]) -> None:
    """Put the flags' values, by column, into the gaps in `frame`. A curve's column gets a placeholder of 0."""
    from adaptive.files.chains.given import own_value_kept

    for name, value in given.items():
        stated = frame[name].notna()
        if isinstance(value, Curve):
            if stated.any():
                problem = f"{flag_of(name)} is a curve, but the file has its own {name} column"
                raise InvalidInput(problem, f"drop one of them, as with --column {name}=")
            frame[name] = 0.0
        elif value is not None:
            if differing := (stated & (frame[name] != value)).sum():
                note(own_value_kept(differing, name, flag_of(name)))
            frame[name] = frame[name].where(stated, value)


def _require(frame: "DataFrame", needs: Sequence[str]) -> None:
    """Refuse a chain that has no value at all in a column that is needed, and say how to give one."""
    from adaptive.files.tables.layouts import advice, listing

    if lacking := [name for name in needs if frame[name].isna().all()]:
        unused = frame.attrs.get("unused", ())
        remedies = [_REMEDIES.get(name, f"add --{name}") + with_flags(advice(name, unused)) for name in lacking]
        raise InvalidInput(f"the file gives no {' or '.join(lacking)}", "; ".join(remedies) + listing(unused))

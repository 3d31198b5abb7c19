"""Flags that several commands take, and the models that they describe."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import LARGEST_FRACTION, MAX_VOL, refuse
from adaptive.inputs.dates import moment
from adaptive.inputs.jumps import DoubleExponentialJumps, Jumps, LognormalJumps
from adaptive.inputs.market import CashDividend, Curve, Dividend, ProportionalDividend
from adaptive.inputs.models import MAX_RATE, BlackScholes, Heston, LocalVol, Model

notices = Console(stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False)

FAR_SPOT = 1.5  # times a saved model's, or that fraction of it
HESTON = ("v0", "kappa", "theta", "xi", "rho")
CURVE = " Or a curve, as TIME:VALUE,TIME:VALUE."
JUMP_KINDS = {"lognormal": LognormalJumps, "double-exponential": DoubleExponentialJumps}
JUMP_FORMS = "lognormal:INTENSITY,MEAN,STD or double-exponential:INTENSITY,P_UP,RATE_UP,RATE_DOWN"


def option(help: str, panel: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, metavar=metavar, show_default=False)


Rate = Annotated[str | None, option("Continuously compounded: 0.05 or 5%." + CURVE, "Market", metavar="RATE")]
Yield = Annotated[str | None, option("Continuous dividend yield; 0 by default." + CURVE, "Market", metavar="RATE")]
Dividends = Annotated[
    list[str] | None,
    option("Cash as 0.25:1.5, or proportional as 0.25:2%. Repeat for more.", "Market", metavar="TIME:AMOUNT"),
]
Vol = Annotated[str | None, option("Black-Scholes volatility: 0.2 or 20%." + CURVE, "Model", metavar="VOL")]
V0 = Annotated[float | None, option("Heston: today's variance.", "Model")]
Kappa = Annotated[float | None, option("Heston: speed of mean reversion.", "Model")]
Theta = Annotated[float | None, option("Heston: long-run variance.", "Model")]
Xi = Annotated[float | None, option("Heston: volatility of variance.", "Model")]
Rho = Annotated[float | None, option("Heston: correlation.", "Model")]
Future = Annotated[bool, option("The spot is a futures price.", "Market", "--future")]
Escrowed = Annotated[bool, option("Only the share less its cash dividends diffuses.", "Market", "--escrowed")]
JumpLaw = Annotated[str | None, option(f"{JUMP_FORMS}.", "Model", "--jumps", metavar="KIND:NUMBERS")]
ModelFile = Annotated[Path | None, option("A model file, with its market, as `fit` writes.", "Model", metavar="FILE")]
Greeks = Annotated[str | None, option("Also any of vega, rho, vanna, volga, charm.", "Output", metavar="NAMES")]
Tol = Annotated[
    float | None,
    option("Error allowed in each price; by default 1e-5 of the strike, or less for a small quote.", "Method"),
]


def as_flags(message: str) -> str:
    """A library message, with the keyword arguments that it suggests spelled as flags."""
    message = re.sub(
        r"\b(work_limit|local_cap|far_field|linear_solver|past_fixings|day_count)\b",
        lambda found: "--" + found[0].replace("_", "-"),
        message,
    )
    message = re.sub(r"\b(future|escrowed)=True", r"--\1", message)
    message = message.replace("give the dividend", "give --dividend")
    message = message.replace("correct the spot", "correct the spot with --set spot=VALUE")
    return message.replace("try tol=", "try --tol ").replace("give today=", "give --today")


def plot_file(path: Path, others: dict[str, Path | None]) -> Path:
    """The file that --plot will really write. It is checked before any work, and must be none of the `others`."""
    from adaptive.files import check_writable, same_file
    from adaptive.pricing.plots import with_format

    target = with_format(path)
    for flag, other in others.items():
        if other is not None and same_file(target, other):
            raise InvalidInput(f"--plot would write {target}, which is also {flag}; give them different names")
    check_writable(target)
    return target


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


def term(flag: str, text: str | None) -> Any:
    """A number, a Curve, or None if the flag is absent."""
    if text is None:
        return None
    if ":" in text:
        return Curve(*zip(*pairs(flag, text, "TIME:VALUE"), strict=True))
    value, field = decimal(flag, text), flag[2:].replace("-", "_")
    if LARGEST_FRACTION[field] < abs(value) <= (MAX_VOL if field == "vol" else MAX_RATE) and not text.endswith("%"):
        note(f"{flag} {text} is read as {value:.0%}; if {text}% was meant, write the sign")
    return value


def dividends(texts: list[str] | None) -> tuple[Dividend, ...]:
    parts = [part for text in texts or () for part in text.split(",")]
    return tuple(
        (ProportionalDividend if part.endswith("%") else CashDividend)(*pairs("--dividend", part, "TIME:AMOUNT")[0])
        for part in parts
    )


def jumps(text: str | None) -> Jumps | None:
    if text is None:
        return None
    name, _, numbers = text.partition(":")
    kind: Any = JUMP_KINDS.get(name.lower().replace("_", "-"))
    if kind is None or numbers.count(",") + 1 != len(fields(kind)):
        raise refuse("--jumps", text, JUMP_FORMS)
    return kind(*decimals("--jumps", numbers))


def heston_terms(vol: str | None, *values: float | None) -> dict[str, float]:
    """All five Heston flags by name, or none."""
    given = {name: value for name, value in zip(HESTON, values, strict=True) if value is not None}
    if given and vol is not None:
        raise InvalidInput(f"--vol means Black-Scholes, so it cannot go with --{next(iter(given))}; give one model")
    if 0 < len(given) < len(HESTON):
        raise InvalidInput(
            "Heston needs all five of its flags; add " + ", ".join(f"--{name}" for name in HESTON if name not in given)
        )
    return given


def saved_model(path: Path, today: datetime | None, spots: Sequence[float], others: dict[str, Any]) -> Model:
    """The one in --model. It has its own market, so none of the `others`, by flag, may be given."""
    from adaptive.files import read_model_file

    if given := [flag for flag, value in others.items() if value]:
        raise InvalidInput(f"--model holds a whole model and its market, so it cannot go with {given[0]}; drop one")
    found = read_model_file(path)
    if today and found.quote_date and found.quote_date != str(today.date()):
        note(f"the model is of {found.quote_date}, not {today.date()}; its dividends and curves keep their dates")
    if found.spot and spots and not any(1 / FAR_SPOT < spot / found.spot < FAR_SPOT for spot in spots):
        note(f"the model was fitted at a spot of {found.spot:g}, which is far from this one")
    return found.model_on(today)


def note(text: str) -> None:
    warnings.warn(text, stacklevel=1)


def note_if_unpaid(paid: Sequence[Dividend], expiry: float) -> None:
    """A wrong year, or a time and an amount that are swapped, would otherwise vanish."""
    if paid and not any(0 < dividend.time <= expiry for dividend in paid):
        note("no --dividend falls between today and expiry, so none counts; each is TIME:AMOUNT")


def model(heston: dict[str, Any], rate: Any, dividend_yield: Any, vol: Any, **rest: Any) -> Model:
    if heston:
        return Heston(rate, **heston, dividend_yield=dividend_yield, **rest)
    return (LocalVol if callable(vol) else BlackScholes)(rate, vol, dividend_yield, **rest)

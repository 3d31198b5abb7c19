"""The flags that describe a market and a model."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from adaptive.cli import flags
from adaptive.cli.flags import note, option
from adaptive.cli.wording import flag_of
from adaptive.errors import InvalidInput
from adaptive.inputs.checks import LARGEST_FRACTION, MAX_VOL, refuse
from adaptive.inputs.dates import Clock, undated
from adaptive.inputs.jumps import DoubleExponentialJumps, Jumps, LognormalJumps
from adaptive.inputs.market import CashDividend, Curve, Dividend, ProportionalDividend
from adaptive.inputs.models import MAX_RATE, BlackScholes, Heston, LocalVol, Model

FAR_SPOT = 1.5  # times a saved model's, or that fraction of it
HESTON = ("v0", "kappa", "theta", "xi", "rho")
JUMP_KINDS = {"lognormal": LognormalJumps, "double-exponential": DoubleExponentialJumps}
JUMP_FORMS = "lognormal:INTENSITY,MEAN,STD or double-exponential:INTENSITY,P_UP,RATE_UP,RATE_DOWN"


def term_option(help: str, panel: str = "Market", metavar: str = "RATE") -> Any:
    return option(f"{help} Or a curve, as TIME:VALUE,TIME:VALUE.", panel, metavar=metavar)


def term(name: str, text: str | None) -> Any:
    """A number, a Curve, or None if the flag is absent."""
    if text is None:
        return None
    flag = flag_of(name)
    if ":" in text:
        return Curve(*zip(*flags.pairs(flag, text, "TIME:VALUE"), strict=True))
    value = flags.decimal(flag, text)
    if LARGEST_FRACTION[name] < abs(value) <= (MAX_VOL if name == "vol" else MAX_RATE) and not text.endswith("%"):
        note(f"{flag} {text} is read as {value:.0%}; if {text}% was meant, write the sign")
    return value


def _dividend(text: str) -> Dividend:
    kind = ProportionalDividend if text.endswith("%") else CashDividend
    return kind(*flags.pairs("--dividend", text, "TIME:AMOUNT")[0])


@dataclass
class MarketFlags:
    rate: Annotated[str | None, term_option("Continuously compounded: 0.05 or 5%.")] = None
    dividend_yield: Annotated[str | None, term_option("Continuous dividend yield; 0 by default.")] = None
    dividend: Annotated[
        list[str] | None,
        option("Cash as 0.25:1.5, or proportional as 0.25:2%. Repeat for more.", "Market", metavar="TIME:AMOUNT"),
    ] = None

    def __post_init__(self) -> None:
        self.dividends = tuple(map(_dividend, flags.split(self.dividend)))
        self.implies_yield = self.dividend_yield == "implied"

    def terms(self) -> dict[str, Any]:
        """By the name of a chain's column. A yield that is to be implied is None."""
        dividend_yield = None if self.implies_yield else self.dividend_yield
        return {"rate": term("rate", self.rate), "dividend_yield": term("dividend_yield", dividend_yield)}

    def dividends_on(self, clock: Clock, expiry: float) -> tuple[Dividend, ...]:
        """In years, with a note if none counts: a wrong year, or a swapped time and amount, would otherwise vanish."""
        dividends = tuple(undated(each, clock) for each in self.dividends)
        if dividends and not any(0 < each.time <= expiry for each in dividends):
            note("no --dividend falls between today and expiry, so none counts; each is TIME:AMOUNT")
        return dividends


@dataclass
class ModelFlags(MarketFlags):
    future: Annotated[bool, option("The spot is a futures price.", "Market", "--future")] = False
    escrowed: Annotated[bool, option("Only the share less its cash dividends diffuses.", "Market", "--escrowed")] = (
        False
    )
    vol: Annotated[str | None, term_option("Black-Scholes volatility: 0.2 or 20%.", "Model", "VOL")] = None
    v0: Annotated[float | None, option("Heston: today's variance.", "Model")] = None
    kappa: Annotated[float | None, option("Heston: speed of mean reversion.", "Model")] = None
    theta: Annotated[float | None, option("Heston: long-run variance.", "Model")] = None
    xi: Annotated[float | None, option("Heston: volatility of variance.", "Model")] = None
    rho: Annotated[float | None, option("Heston: correlation.", "Model")] = None
    jumps: Annotated[str | None, option(f"{JUMP_FORMS}.", "Model", metavar="KIND:NUMBERS")] = None
    model: Annotated[
        Path | None, option("A model file, with its market, as `fit` writes.", "Model", metavar="FILE")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = flags.given(self)
        if self.model and (other := next((name for name in given if name != "model"), None)):
            raise beside_saved_model(other)
        self.heston = {name: given[name] for name in HESTON if name in given}
        if self.heston and self.vol is not None:
            problem = f"--vol means Black-Scholes, so it cannot go with --{next(iter(self.heston))}"
            raise InvalidInput(problem, "give one model")
        if self.heston and (lacking := [f"--{name}" for name in HESTON if name not in given]):
            raise InvalidInput("Heston needs all five of its flags", "add " + ", ".join(lacking))

    @cached_property
    def jump_law(self) -> Jumps | None:
        if self.jumps is None:
            return None
        name, _, numbers = self.jumps.partition(":")
        kind: Any = JUMP_KINDS.get(name.lower().replace("_", "-"))
        if kind is None or numbers.count(",") + 1 != len(fields(kind)):
            raise refuse("--jumps", self.jumps, JUMP_FORMS)
        return kind(*flags.decimals("--jumps", numbers))

    def build(self, vol: Any = None, **market: Any) -> Model:
        """The model on a `market` of rate, dividend_yield and dividends. Heston's has no use for `vol`."""
        market |= {"future": self.future, "escrowed": self.escrowed, "jumps": self.jump_law}
        if self.heston:
            return Heston(**self.heston, **market)
        return (LocalVol if callable(vol) else BlackScholes)(vol=vol, **market)


def beside_saved_model(name: str) -> InvalidInput:
    return InvalidInput(f"--model holds a whole model and its market, so it cannot go with {flag_of(name)}", "drop one")


def saved_model(path: Path, today: datetime | None, spots: Sequence[float]) -> Model:
    from adaptive.files import read_model_file

    found = read_model_file(path)
    if today and found.quote_date and found.quote_date != str(today.date()):
        note(f"the model is of {found.quote_date}, not {today.date()}; its dividends and curves keep their dates")
    if found.spot and spots and not any(1 / FAR_SPOT < spot / found.spot < FAR_SPOT for spot in spots):
        note(f"the model was fitted at a spot of {found.spot:g}, which is far from this one")
    return found.model_on(today)

"""The flags that describe a contract. One that does not apply is an error, never ignored."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from adaptive.cli.flags import decimal, given, option, pairs, time, times
from adaptive.cli.wording import flag_of
from adaptive.errors import InvalidInput
from adaptive.inputs import contracts
from adaptive.inputs.checks import refuse

_PATH = "Asian and lookback"
_TIMES = "TIME,TIME"
_KINDS = ("digital", "points", "asian", "lookback")
_BARRIER_FLAGS = ("lower", "upper", "knock", "rebate", "monitoring", "window")
# The kinds of contract to which each applies.
_PATH_FLAGS = dict.fromkeys(["average", "elapsed", "past_fixings", "geometric"], ["asian"])
_PATH_FLAGS |= {"fixings": ["asian", "lookback"], "extreme": ["lookback"]}


@dataclass
class ContractFlags:
    right: Annotated[str, typer.Argument(help="put or call; or payoff, with --points.", show_default=False)]
    expiry: Annotated[str, option("In years, or a date.", "Contract", metavar="TIME")]
    strike: Annotated[float | None, option("Leave out for a floating Asian or lookback.", "Contract")] = None
    exercise: Annotated[
        str, option("european (default), american, or Bermudan times.", "Contract", metavar="STYLE")
    ] = "european"
    earliest: Annotated[str | None, option("When an American vests.", "Contract", metavar="TIME")] = None
    digital: Annotated[
        str | None, option("A digital that pays this amount, or 'asset'.", "Contract", metavar="PAYS")
    ] = None
    points: Annotated[str | None, option("A piecewise linear payoff.", "Contract", metavar="SPOT:PAYOFF,...")] = None
    lower: Annotated[float | None, option("Lower barrier.", "Barrier")] = None
    upper: Annotated[float | None, option("Upper barrier.", "Barrier")] = None
    knock: Annotated[str | None, option("out (default) or in.", "Barrier", metavar="WORD")] = None
    rebate: Annotated[float | None, option("Paid at the hit if out, at expiry if in.", "Barrier")] = None
    monitoring: Annotated[str | None, option("Dates; continuous by default.", "Barrier", metavar=_TIMES)] = None
    window: Annotated[str | None, option("Watched only between these.", "Barrier", metavar="START,END")] = None
    asian: Annotated[bool, option("On the average.", _PATH, "--asian")] = False
    geometric: Annotated[bool, option("The average is the geometric mean.", _PATH, "--geometric")] = False
    lookback: Annotated[bool, option("On the extreme.", _PATH, "--lookback")] = False
    fixings: Annotated[str | None, option("Dates; continuous by default.", _PATH, metavar=_TIMES)] = None
    average: Annotated[float | None, option("The average so far.", _PATH)] = None
    elapsed: Annotated[float | None, option("Years averaged so far.", _PATH)] = None
    past_fixings: Annotated[int | None, option("Fixings averaged so far.", _PATH)] = None
    extreme: Annotated[float | None, option("The extreme so far; by default the spot.", _PATH)] = None

    def build(self) -> contracts.Contract:
        contract = self._without_barrier(self._kind())
        barrier = self._terms(*_BARRIER_FLAGS)
        return contracts.Barrier(contract, **barrier) if barrier else contract

    def _terms(self, *names: str) -> dict[str, Any]:
        """Those that are given, with lists of times read."""
        found = {name: value for name, value in given(self).items() if name in names}
        listed = [name for name in ("fixings", "monitoring", "window") if name in found]
        return found | {name: times(flag_of(name), found[name]) for name in listed}

    def _kind(self) -> str:
        """One of _KINDS, or "" for a vanilla. The other flags must suit it."""
        kinds = list(self._terms(*_KINDS))
        if len(kinds) > 1:
            raise InvalidInput(" and ".join(map(flag_of, kinds)) + " are different contracts", "give one")
        kind = next(iter(kinds), "")
        for name in self._terms(*_PATH_FLAGS):
            if kind not in _PATH_FLAGS[name]:
                raise InvalidInput(f"{flag_of(name)} needs " + " or ".join(map(flag_of, _PATH_FLAGS[name])))
        if (_first_argument(self.right) == "payoff") != (kind == "points"):
            raise InvalidInput("a piecewise linear contract needs both 'payoff' as the first argument and --points")
        if self.earliest is not None and kind:
            raise InvalidInput(f"--earliest is for a vanilla, so it cannot go with --{kind}")
        return kind

    def _without_barrier(self, kind: str) -> Any:
        right: Any = self.right
        life = {"exercise": _exercise(self.exercise), "expiry": time("--expiry", self.expiry)}
        if kind in ("asian", "lookback"):
            path_dependent = contracts.Asian if self.asian else contracts.Lookback
            return path_dependent(right, self.strike, **life, **self._terms(*_PATH_FLAGS))
        if self.points is not None:
            if self.strike is not None:
                raise refuse("--strike", self.strike, "left out with --points")
            return contracts.PiecewiseLinear(pairs("--points", self.points, "SPOT:PAYOFF"), **life)
        if self.strike is None:
            raise InvalidInput("the strike is missing", "add --strike")
        if self.digital is not None:
            pays: Any = "asset" if self.digital == "asset" else decimal("--digital", self.digital)
            return contracts.Digital(right, self.strike, **life, pays=pays)
        return contracts.Vanilla(right, self.strike, **life, earliest=time("--earliest", self.earliest or "0"))


def _first_argument(text: str) -> str:
    try:
        return "payoff" if text.lower() == "payoff" else contracts.right_of(text)
    except InvalidInput:
        raise refuse("the first argument", text, "one of 'put', 'call', 'payoff'") from None


def _exercise(text: str) -> Any:
    try:
        return text if text.lower() in contracts.STYLES or not text else times("--exercise", text)
    except InvalidInput:
        raise refuse("--exercise", text, "'european', 'american', or times with commas") from None

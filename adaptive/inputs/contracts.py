"""Contracts. Times are years from now; amounts are in the price's currency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.inputs.checks import LARGEST, MAX_YEARS, Numbers, amount, items, number, refuse, schedule, store, word

RIGHTS = ("put", "call")
STYLES = ("european", "american")
MAX_POINTS = 1000
NO_TIME = 1e-40  # years; no price moves by a rounding error in so little
Right = Literal["put", "call"]
Exercise = Literal["european", "american"] | Numbers


def right_of(value: Any) -> str:
    return word("right", value, RIGHTS)


def _check_life(contract: Any) -> None:
    expiry = number("expiry", contract.expiry, 0.0, MAX_YEARS, " (years from now)")
    expiry, exercise = expiry if expiry > NO_TIME else 0.0, contract.exercise
    if not (isinstance(exercise, str) and exercise in STYLES):
        exercise = schedule("exercise", exercise, expiry, "'european', 'american' or a list of times") or "european"
    store(contract, expiry=expiry, exercise=exercise)


def _check_path_terms(contract: "Asian | Lookback") -> None:
    _check_life(contract)
    store(
        contract,
        right=word("right", contract.right, RIGHTS),
        strike=None if contract.strike is None else amount("strike", contract.strike),
        fixings=None if contract.fixings is None else schedule("fixings", contract.fixings, contract.expiry),
    )


@dataclass(frozen=True)
class Vanilla:
    """A put or call. `exercise` is "european", "american", or Bermudan times, to which expiry is always added."""

    right: Right
    strike: float
    expiry: float
    exercise: Exercise = "european"

    def __post_init__(self) -> None:
        store(self, right=word("right", self.right, RIGHTS), strike=amount("strike", self.strike))
        _check_life(self)

    @property
    def is_plain(self) -> bool:
        """Whether a row of a chain could describe it."""
        return isinstance(self.exercise, str)


@dataclass(frozen=True)
class Digital:
    """Pays `pays`, an amount or "asset", if the spot is beyond the strike. American exercise pays at first touch."""

    right: Right
    strike: float
    expiry: float
    exercise: Exercise = "european"
    pays: float | Literal["asset"] = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.pays, str) and self.pays != "asset":
            raise refuse("pays", self.pays, "a positive amount or 'asset'")
        pays = self.pays if isinstance(self.pays, str) else amount("pays", self.pays)
        store(self, right=word("right", self.right, RIGHTS), strike=amount("strike", self.strike), pays=pays)
        _check_life(self)


@dataclass(frozen=True)
class PiecewiseLinear:
    """The payoff through `points`, [(spot, payoff), ...] by rising spot, continued linearly at both ends.

    A spot listed twice is a jump.
    """

    points: Sequence[tuple[float, float]]
    expiry: float
    exercise: Exercise = "european"

    def __post_init__(self) -> None:
        shape = "a list of at least two (spot, payoff) pairs"
        pairs = [
            items("each entry of points", pair, "a pair") for pair in items("points", self.points, shape, MAX_POINTS)
        ]
        if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
            raise refuse("points", self.points, shape)
        spots = [number("each spot in points", spot, 0.0, LARGEST) for spot, _ in pairs]
        payoffs = [number("each payoff in points", payoff, -LARGEST, LARGEST) for _, payoff in pairs]
        thrice = any(a == b for a, b in zip(spots, spots[2:], strict=False))
        if spots != sorted(spots) or thrice or spots[0] == spots[1] or spots[-2] == spots[-1]:
            raise refuse("the spots in points", spots, "rising, with a spot listed twice only for an inner jump")
        store(self, points=tuple(zip(spots, payoffs, strict=True)))
        _check_life(self)


Plain = Vanilla | Digital | PiecewiseLinear


@dataclass(frozen=True)
class Barrier:
    """`contract`, cancelled (knock="out") or brought to life ("in") when the spot reaches `lower` or `upper`.

    The rebate is paid at the hit if out, and at expiry if never knocked in. `monitoring` is None for
    continuous monitoring, or the times at which the spot is looked at.
    """

    contract: Plain
    lower: float | None = None
    upper: float | None = None
    knock: Literal["out", "in"] = "out"
    rebate: float = 0.0
    monitoring: Numbers | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.contract, Plain):
            raise refuse("a Barrier's contract", self.contract, "a Vanilla, Digital or PiecewiseLinear")
        lower = None if self.lower is None else amount("lower", self.lower)
        upper = None if self.upper is None else amount("upper", self.upper)
        if lower is None and upper is None:
            raise InvalidInput("lower and upper are both None; give a Barrier at least one of them")
        if lower is not None and upper is not None and lower >= upper:
            raise refuse("lower", lower, f"below upper ({upper:g})")
        store(
            self,
            lower=lower,
            upper=upper,
            knock=word("knock", self.knock, ("out", "in")),
            rebate=number("rebate", self.rebate, 0.0, LARGEST),
            monitoring=None if self.monitoring is None else schedule("monitoring", self.monitoring, self.expiry),
        )

    @property
    def expiry(self) -> float:
        return self.contract.expiry

    @property
    def exercise(self) -> Exercise:
        return self.contract.exercise


@dataclass(frozen=True)
class Asian:
    """An option on the average against `strike`, or on the spot against the average if strike is None.

    `fixings` is None for a continuous average, or the times still to come; a fixing at 0 is the spot.
    A contract under way has the `average` so far, over `elapsed` years if continuous, or else over
    `past_fixings` fixings. Early exercise pays on the average up to that moment.
    The average, and any so far, is the arithmetic mean, or with `geometric` the geometric one.
    """

    right: Right
    strike: float | None
    expiry: float
    exercise: Exercise = "european"
    fixings: Numbers | None = None
    average: float | None = None
    elapsed: float = 0.0
    past_fixings: int = 0
    geometric: bool = False

    def __post_init__(self) -> None:
        _check_path_terms(self)
        if not isinstance(self.geometric, bool | np.bool_):
            raise refuse("geometric", self.geometric, "True or False")
        count = number("past_fixings", self.past_fixings, 0, 1e6)
        if not count.is_integer():
            raise refuse("past_fixings", self.past_fixings, "a whole number")
        store(
            self,
            average=None if self.average is None else amount("average", self.average),
            elapsed=number("elapsed", self.elapsed, 0.0, MAX_YEARS, " (years)"),
            past_fixings=int(count),
            geometric=bool(self.geometric),
        )
        used, unused = ("elapsed", "past_fixings") if self.fixings is None else ("past_fixings", "elapsed")
        if getattr(self, unused):
            kind = "a continuous average" if self.fixings is None else "an average on fixings"
            raise refuse(unused, getattr(self, unused), f"0 for {kind} (give {used} instead)")
        if self.fixings == () and self.average is None:
            raise InvalidInput("fixings is empty, with no average; give the fixings, or average and past_fixings")
        if (self.average is None) != (getattr(self, used) == 0):
            raise InvalidInput(
                f"average is {self.average} and {used} is {getattr(self, used)}; "
                "give both for a contract under way, or neither for a new one"
            )


@dataclass(frozen=True)
class Lookback:
    """An option on the extreme against `strike`, or on the spot against the extreme if strike is None.

    `extreme` is the extreme so far (by default the spot): the maximum for a fixed-strike call or a
    floating-strike put, otherwise the minimum. `fixings` is None for continuous monitoring, or times.
    """

    right: Right
    strike: float | None
    expiry: float
    exercise: Exercise = "european"
    extreme: float | None = None
    fixings: Numbers | None = None

    def __post_init__(self) -> None:
        _check_path_terms(self)
        store(self, extreme=None if self.extreme is None else amount("extreme", self.extreme))


Contract = Vanilla | Digital | PiecewiseLinear | Barrier | Asian | Lookback

"""Contracts. Times are years from now, or dates; amounts are in the price's currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from adaptive.errors import InvalidInput, argument
from adaptive.inputs.checks import LARGEST, MAX_YEARS, SAME_DATE, amount, flag, items, number, refuse, store, word
from adaptive.inputs.dates import Clock, Time, Timed, Times, any_dates, mark_dated, schedule, undated, when

RIGHTS = ("put", "call")
STYLES = ("european", "american")
MAX_POINTS = 1000
NO_TIME = 1e-40  # years; no price moves by a rounding error in so little
_PAST_FIXINGS = argument("past_fixings")
Right = Literal["put", "call", "Put", "Call", "PUT", "CALL", "p", "c", "P", "C"]
Exercise = Literal["european", "american", "European", "American", "EUROPEAN", "AMERICAN"] | Times


def right_of(value: Any) -> str:
    initial = value.strip().lower() if isinstance(value, str) else ""
    return {"p": "put", "c": "call"}.get(initial) or word("right", value, RIGHTS)


class _Life(Timed):
    """What every contract has."""

    expiry: Time
    exercise: Exercise

    def in_years(self, clock: Clock) -> Self:
        contract: Any = self
        return replace(contract, **self._times_in_years(clock))

    def _times_in_years(self, clock: Clock) -> dict[str, Any]:
        expiry, exercise = clock.life(self.expiry), self.exercise
        return {
            "expiry": expiry,
            "exercise": exercise if isinstance(exercise, str) else clock.ahead("exercise", exercise, self.expiry),
        }

    def _check_life(self) -> None:
        exercise: Any = self.exercise
        expiry = when("expiry", self.expiry, 0.0, MAX_YEARS)
        expiry = expiry if mark_dated(self, expiry) or expiry > NO_TIME else 0.0
        if isinstance(exercise, str) and exercise.strip().lower() in STYLES:
            exercise = exercise.strip().lower()
        else:
            exercise = schedule("exercise", exercise, expiry, "'european', 'american' or a list of times")
            mark_dated(self, *exercise)
        store(self, expiry=expiry, exercise=exercise or "european")


def _check_path_terms(contract: "Asian | Lookback") -> None:
    contract._check_life()
    store(
        contract,
        right=right_of(contract.right),
        strike=None if contract.strike is None else amount("strike", contract.strike),
        fixings=None if contract.fixings is None else schedule("fixings", contract.fixings, contract.expiry),
    )
    mark_dated(contract, *contract.fixings or ())


def _split_fixings(contract: "Asian | Lookback", clock: Clock, so_far: str) -> tuple[list[float] | None, int]:
    """The fixings still to come, and the number that have passed. Those need the field `so_far`."""
    if contract.fixings is None:
        return None, 0
    ahead = clock.ahead("fixings", contract.fixings, contract.expiry)
    if (past := len(contract.fixings) - len(ahead)) and getattr(contract, so_far) is None:
        raise InvalidInput(f"fixings lists {past} before today, but {so_far} is None", f"give their {so_far}", so_far)
    return ahead, past


@dataclass(frozen=True)
class Vanilla(_Life):
    """A put or call. `exercise` is "european", "american", or Bermudan times, to which expiry is always added.

    An American one cannot be exercised before `earliest`.
    """

    right: Right
    strike: float
    expiry: Time
    exercise: Exercise = "european"
    earliest: Time = 0.0

    def __post_init__(self) -> None:
        store(self, right=right_of(self.right), strike=amount("strike", self.strike))
        self._check_life()
        latest = MAX_YEARS if self.dated else self.expiry + SAME_DATE
        store(self, earliest=when("earliest", self.earliest, 0.0, latest, " (years, up to expiry), or a date"))
        mark_dated(self, self.earliest)
        if self.earliest and self.exercise != "american":
            raise refuse("earliest", self.earliest, "left out unless exercise is 'american'")

    @property
    def is_plain(self) -> bool:
        """Whether a row of a chain could describe it."""
        return isinstance(self.exercise, str) and not self.earliest

    def _times_in_years(self, clock: Clock) -> dict[str, Any]:
        times = super()._times_in_years(clock)
        return times | {"earliest": max(clock.ahead("earliest", [self.earliest], self.expiry), default=0.0)}


@dataclass(frozen=True)
class Digital(_Life):
    """Pays `pays`, an amount or "asset", if the spot is beyond the strike. American exercise pays at first touch."""

    right: Right
    strike: float
    expiry: Time
    exercise: Exercise = "european"
    pays: float | Literal["asset"] = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.pays, str) and self.pays != "asset":
            raise refuse("pays", self.pays, "a positive amount or 'asset'")
        pays = self.pays if isinstance(self.pays, str) else amount("pays", self.pays)
        store(self, right=right_of(self.right), strike=amount("strike", self.strike), pays=pays)
        self._check_life()


@dataclass(frozen=True)
class PiecewiseLinear(_Life):
    """The payoff through `points`, [(spot, payoff), ...] by rising spot, continued linearly at both ends.

    A spot listed twice is a jump.
    """

    points: Sequence[tuple[float, float]]
    expiry: Time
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
        self._check_life()


Plain = Vanilla | Digital | PiecewiseLinear


@dataclass(frozen=True)
class Barrier(Timed):
    """`contract`, cancelled (knock="out") or brought to life ("in") when the spot reaches `lower` or `upper`.

    The rebate is paid at the hit if out, and at expiry if never knocked in. `monitoring` is None for
    continuous monitoring, or the times at which the spot is looked at. With a `window`, (start, end), the barrier is
    watched continuously then, and not otherwise.
    """

    contract: Plain
    lower: float | None = None
    upper: float | None = None
    knock: Literal["out", "in"] = "out"
    rebate: float = 0.0
    monitoring: Times | None = None
    window: Times | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.contract, Plain):
            raise refuse("a Barrier's contract", self.contract, "a Vanilla, Digital or PiecewiseLinear")
        lower = None if self.lower is None else amount("lower", self.lower)
        upper = None if self.upper is None else amount("upper", self.upper)
        if lower is None and upper is None:
            raise InvalidInput("lower and upper are both None", "give a Barrier at least one of them")
        if lower is not None and upper is not None and lower >= upper:
            raise refuse("lower", lower, f"below upper ({upper:g})")
        store(
            self,
            lower=lower,
            upper=upper,
            knock=word("knock", self.knock, ("out", "in")),
            rebate=number("rebate", self.rebate, 0.0, LARGEST),
            monitoring=None if self.monitoring is None else schedule("monitoring", self.monitoring, self.expiry),
            window=None if self.window is None else self._checked_window(),
        )
        mark_dated(self, self.contract, *self.monitoring or (), *self.window or ())

    def in_years(self, clock: Clock) -> Self:
        contract, monitoring, window = undated(self.contract, clock), self.monitoring, None
        ahead = None if monitoring is None else clock.ahead("monitoring", monitoring, self.expiry)
        if self.window is not None:
            start, end = (clock.years("a time in window", time) for time in self.window)
            left = clock.ahead("window", self.window, self.expiry)
            # One that has closed leaves no dates, and one that closes now leaves today.
            ahead, window = (left, None) if start < end <= 0 else (None, (max(start, 0.0), end))
        return replace(self, contract=contract, monitoring=ahead, window=window)

    def _checked_window(self) -> tuple[float, ...]:
        if self.monitoring is not None:
            problem = "window is watched continuously, so it cannot go with monitoring"
            raise InvalidInput(problem, "give one of them", "window", self.window)
        form = "a pair (start, end), with the start before the end"
        if len(given := items("window", self.window, form)) != 2:
            raise refuse("window", self.window, form)
        start, end = (schedule("window", [time], self.expiry)[0] for time in given)
        if not any_dates(start, end) and end - start <= SAME_DATE:
            raise refuse("window", self.window, form)
        return start, end

    @property
    def expiry(self) -> float:
        return self.contract.expiry

    @property
    def exercise(self) -> Exercise:
        return self.contract.exercise


@dataclass(frozen=True)
class Asian(_Life):
    """An option on the average against `strike`, or on the spot against the average if strike is None.

    `fixings` is None for a continuous average, or the times still to come; a fixing at 0 is the spot.
    A contract under way has the `average` so far, over `elapsed` years if continuous, or else over
    `past_fixings` fixings, which dates in the past count by themselves.
    Early exercise pays on the average up to that moment.
    The average, and any so far, is the arithmetic mean, or with `geometric` the geometric one.
    """

    right: Right
    strike: float | None
    expiry: Time
    exercise: Exercise = "european"
    fixings: Times | None = None
    average: float | None = None
    elapsed: float = 0.0
    past_fixings: int = 0
    geometric: bool = False

    def __post_init__(self) -> None:
        _check_path_terms(self)
        count = number(_PAST_FIXINGS, self.past_fixings, 0, 1e6)
        if not count.is_integer():
            raise refuse(_PAST_FIXINGS, self.past_fixings, "a whole number")
        store(
            self,
            average=None if self.average is None else amount("average", self.average),
            elapsed=number("elapsed", self.elapsed, 0.0, MAX_YEARS, " (years)"),
            past_fixings=int(count),
            geometric=flag("geometric", self.geometric),
        )
        used, unused = ("elapsed", _PAST_FIXINGS) if self.fixings is None else (_PAST_FIXINGS, "elapsed")
        if getattr(self, unused):
            kind = "a continuous average" if self.fixings is None else "an average on fixings"
            raise refuse(unused, getattr(self, unused), f"0 for {kind} (give " + used + " instead)")
        if self.fixings == () and self.average is None:
            raise InvalidInput("fixings is empty, with no average", "give the fixings, or average and " + _PAST_FIXINGS)
        if (self.average is None) != (getattr(self, used) == 0) and not (self.dated and self.fixings):
            problem = f"average is {self.average} and " + used + f" is {getattr(self, used)}"
            raise InvalidInput(problem, "give both for a contract under way, or neither for a new one", used)

    def _times_in_years(self, clock: Clock) -> dict[str, Any]:
        times, (fixings, past) = super()._times_in_years(clock), _split_fixings(self, clock, "average")
        if past and self.past_fixings not in (0, past):
            raise refuse(_PAST_FIXINGS, self.past_fixings, f"left out, or the {past} of fixings that are before today")
        return times | {"fixings": fixings, "past_fixings": past or self.past_fixings}


@dataclass(frozen=True)
class Lookback(_Life):
    """An option on the extreme against `strike`, or on the spot against the extreme if strike is None.

    `extreme` is the extreme so far (by default the spot): the maximum for a fixed-strike call or a
    floating-strike put, otherwise the minimum. `fixings` is None for continuous monitoring, or times.
    """

    right: Right
    strike: float | None
    expiry: Time
    exercise: Exercise = "european"
    extreme: float | None = None
    fixings: Times | None = None

    def __post_init__(self) -> None:
        _check_path_terms(self)
        store(self, extreme=None if self.extreme is None else amount("extreme", self.extreme))

    def _times_in_years(self, clock: Clock) -> dict[str, Any]:
        return super()._times_in_years(clock) | {"fixings": _split_fixings(self, clock, "extreme")[0]}


Contract = Vanilla | Digital | PiecewiseLinear | Barrier | Asian | Lookback

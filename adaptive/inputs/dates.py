"""Times, which are years from now or dates. A date stays one until a Clock, which knows today, turns it into years."""

import re
from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal, NamedTuple, Self, TypeVar, get_args

import numpy as np

from adaptive.errors import InvalidInput, argument
from adaptive.inputs.checks import MAX_YEARS, SAME_DATE, Numbers, items, number, refuse, word

Date = date | np.datetime64 | str
# A time may be given as a Date. It is years by the time it is used, so type checkers are asked to hold it to a float.
Time = float | Any
Times = Numbers | list[Any] | tuple[Any, ...]
DayCount = Literal["act/365", "act/360"]
Input = TypeVar("Input")
ISO_START = re.compile(r"\s*\d{4}-\d")


def moment(field: str, value: Any) -> datetime | None:
    """None if `value` is not meant as a date. A date with no time of day stands for its start."""
    if not isinstance(value, Date):
        return None
    if isinstance(value, str):
        try:
            return datetime.fromisoformat(value.strip()) if ISO_START.match(value) else None
        except ValueError:
            raise refuse(field, value, "a real date, written as 2026-06-19 or 2026-06-19T16:00-04:00") from None
    if value != value:
        raise refuse(field, value, "a date that is not missing")
    if isinstance(value, np.datetime64):
        if np.datetime_data(value.dtype)[0] in ("Y", "M") or not isinstance(
            found := value.astype("datetime64[us]").item(), datetime
        ):
            raise refuse(field, value, "a date that names its day, in the years 1 to 9999")
        return found
    if isinstance(value, datetime):  # plain, since pandas' subclass cannot hold every year
        return datetime.combine(value.date(), value.timetz())
    return datetime(value.year, value.month, value.day)


def when(field: str, value: Any, low: float, high: float, hint: str = " (years from now), or a date") -> Any:
    """Years in [low, high], or a datetime."""
    if type(value) is float and low <= value <= high:
        return value
    return moment(field, value) or number(field, value, low, high, hint)


def any_dates(*times: Any) -> bool:
    return datetime in map(type, times)


def schedule(field: str, value: Any, expiry: Any, allowed: str = "a list of years or dates") -> tuple[Any, ...]:
    """Distinct times from now to expiry, in order. There may be none left. With dates, this waits for a Clock."""
    latest = MAX_YEARS if any_dates(expiry) else expiry + SAME_DATE
    hint = " (years from now, up to expiry), or a date"
    times = [when(f"each time in {field}", time, 0.0, latest, hint) for time in items(field, value, allowed)]
    if any_dates(expiry, *times):
        return tuple(times)
    times.sort()
    for earlier, later in zip(times, times[1:], strict=False):
        if later - earlier <= SAME_DATE:
            raise InvalidInput(f"{field} lists the time {later:g} twice", "give each time once", field, value)
    return tuple(times)


def written(time: Any) -> str:
    return time.isoformat(" ").removesuffix(" 00:00:00") if isinstance(time, datetime) else f"{time:g}"


class Clock(NamedTuple):
    today: datetime | None
    days: float  # in a year

    @classmethod
    def of(cls, today: Any, day_count: Any) -> "Clock":
        if today is None and day_count == "act/365":
            return NO_CLOCK
        convention = word(argument("day_count"), day_count, get_args(DayCount))
        if today is not None and moment("today", today) is None:
            raise refuse("today", today, "a date, a datetime, or text such as 2026-06-19")
        return cls(moment("today", today), float(convention[-3:]))

    def years(self, field: str, time: Any) -> float:
        """From today to `time`, which may be years already."""
        if not isinstance(time, datetime):
            return float(time)
        today = self.today
        if today is None:
            problem = f"{field} is the date {written(time)}, and today is never guessed"
            raise InvalidInput(problem, "give " + argument("today", ...), field, time)
        if time.tzinfo is None and time.time() == datetime.min.time():
            time = time.replace(tzinfo=today.tzinfo)
        if (time.tzinfo is None) != (today.tzinfo is None):
            problem = f"{field} is {written(time)} and today is {written(today)}"
            raise InvalidInput(problem, "give both a time zone, or neither", field, time)
        if today.tzinfo is not None:  # within one zone, Python would subtract the clocks' faces
            time, today = time.astimezone(UTC), today.astimezone(UTC)
        return (time - today) / timedelta(days=1) / self.days

    def life(self, expiry: Any) -> float:
        if (years := self.years("expiry", expiry)) < 0 and any_dates(expiry):
            problem = f"expiry {written(expiry)} is before today, {written(self.today)}"
            if years * self.days > -1:
                raise InvalidInput(problem, "give its time of day", "expiry", expiry)
            raise InvalidInput(f"{problem}, so the contract has expired", field="expiry", given=expiry)
        return years

    def ahead(self, field: str, times: Times, expiry: Any) -> list[float]:
        """The `times` that have not passed. None may be after expiry."""
        found = [self.years(f"a time in {field}", time) for time in times]
        for time, years in zip(times, found, strict=True):
            if years > self.years("expiry", expiry) + SAME_DATE:
                problem = f"{field} lists {written(time)}, after expiry, {written(expiry)}"
                raise InvalidInput(problem, "drop or move it", field, time)
        return [years for years in found if years >= 0]


NO_CLOCK = Clock(None, 365.0)


class Timed:
    """An input with times in it. Checks that compare them wait while any is a date."""

    dated = False

    def in_years(self, clock: Clock) -> Self:
        """The same, as of today and with no dates."""
        raise NotImplementedError


def undated(thing: Input, clock: Clock) -> Input:
    return thing.in_years(clock) if isinstance(thing, Timed) and thing.dated else thing


def mark_dated(thing: Timed, *parts: Any) -> bool:
    """Note whether any of the checked `parts`, which are times or Timed, has a date."""
    for part in parts:
        if type(part) is not float and (type(part) is datetime or getattr(part, "dated", False)):
            thing.__dict__["dated"] = True
    return thing.dated

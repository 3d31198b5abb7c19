"""The arguments of `read_chain`, checked and in the units of `Values`."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from math import isnan
from typing import Any

from adaptive.errors import InvalidInput, argument
from adaptive.files.sheets import cells
from adaptive.files.tables import layouts
from adaptive.files.tables.headings import Heading
from adaptive.inputs.checks import LARGEST_FRACTION, MAX_VOL, MAX_YEARS, amount, number, refuse

_SETTABLE = ("spot", "quote_date", "quote_time", "expiry", "right", "exercise", "underlying", *LARGEST_FRACTION)


@dataclass(frozen=True)
class Given:
    """`values` are the user's, by field. They fill gaps, and for the fields that are `forced` replace the file's."""

    values: dict[str, Any]
    forced: frozenset[str]

    @classmethod
    def of(cls, defaults: Mapping[str, object], overrides: Mapping[str, object] | None) -> "Given":
        values: dict[str, Any] = {}
        for field, value in defaults.items():
            if value is not None:
                values |= _read(_filling(field), field, value)
        forced: dict[str, Any] = {}
        for name, value in _entries("overrides", overrides).items():
            field = layouts.FIELD_NAMED.get(Heading.of(name).name, name)
            if field not in _SETTABLE or Heading.of(name).unit:
                raise refuse("the name in " + argument("overrides"), name, "one of " + ", ".join(_SETTABLE))
            forced |= _read(argument("overrides", key=name), field, value)
        return cls(values | forced, frozenset(forced))

    def source(self, field: str) -> str:
        """The argument that gave a field."""
        name = field.removesuffix("_years")
        return argument("overrides", key=name) if field in self.forced else _filling(name)


def _filling(field: str) -> str:
    return argument("date" if field in ("quote_date", "quote_time") else field)


def own_value_kept(count: int, field: str, source: str) -> str:
    """The note for rows whose own value differs from the one that `source` fills gaps with."""
    override = argument("overrides", ..., key=field)
    return f"{count} rows keep the file's own {field}, not " + source + "; " + override + " overrides it"


def checked_mapping(columns: Mapping[str, str | None] | None) -> dict[str, str]:
    mapping = {ours: "" if theirs is None else str(theirs) for ours, theirs in _entries("columns", columns).items()}
    for ours, theirs in mapping.items():
        name = Heading.of(ours).name
        if name.removeprefix("call").removeprefix("put") not in layouts.FIELD_NAMED:
            raise refuse("the name in " + argument("columns"), ours, "one of " + ", ".join(layouts.HEADINGS))
        if theirs and sum(map(Heading.of(theirs).is_called, mapping.values())) > 1:
            problem = argument("columns") + f" maps {theirs!r} twice"
            raise InvalidInput(problem, "a heading can hold one field", "columns", theirs)
    return mapping


def time_of_day(source: str, value: object) -> float:
    if isnan(share := cells.clock(str(value))):
        raise refuse(source, value, "a time of day such as 16:00")
    return share


def _entries(name: str, value: object) -> Mapping[str, Any]:
    if value is not None and not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise refuse(name, value, "a dict with names such as 'spot' for keys")
    return value or {}


def _read(source: str, field: str, value: Any) -> dict[str, Any]:
    if field in cells.WORDS:
        if meaning := cells.word(str(value), cells.WORDS[field]):
            return {field: meaning}
        raise refuse(source, value, cells.choices(field))
    if field == "underlying":
        return {field: str(value)}
    if field == "quote_time":
        return {field: time_of_day(source, value)}
    if field in ("quote_date", "expiry"):
        return _moment(source, field, value)
    if isinstance(value, str) and not isnan(plain := cells.number(value)[0]) and "," not in value:
        if cells.is_percentage(value) and field != "spot":
            return {field: number(source, plain, 0.0 if field == "vol" else -1.0, MAX_VOL)}
        value = value if cells.is_percentage(value) else plain
    if field == "spot":
        return {field: amount(source, value)}
    largest = LARGEST_FRACTION[field]
    return {field: number(source, value, 0.0 if field == "vol" else -largest, largest, ", or a percentage such as 5%")}


def _moment(source: str, field: str, value: object) -> dict[str, float]:
    try:
        moment = dt.datetime.fromisoformat(str(value))
    except ValueError:
        years = cells.number(str(value))[0]
        if field == "expiry" and 0 <= years <= MAX_YEARS and not cells.is_percentage(str(value)):
            return {"expiry_years": years}
        allowed = "a date such as 2024-01-31" + (", or a number of years" if field == "expiry" else "")
        raise refuse(source, value, allowed) from None
    found = {field: cells.date(moment.date().isoformat())[0]}
    if field == "quote_date" and moment.time() != dt.time():
        found["quote_time"] = cells.clock(moment.time().isoformat())
    return found

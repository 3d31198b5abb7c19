"""Model files: JSON that holds a model's fields, with the day and the spot that it was fitted at."""

import json
import os
import re
from collections import Counter
from dataclasses import MISSING, fields
from datetime import date, datetime
from typing import Any, NamedTuple

from adaptive.errors import InvalidInput
from adaptive.files.write import write_whole
from adaptive.inputs.checks import amount, refuse, word
from adaptive.inputs.dates import NO_CLOCK, Clock, Date
from adaptive.inputs.jumps import DoubleExponentialJumps, LognormalJumps
from adaptive.inputs.market import CashDividend, Curve, ProportionalDividend
from adaptive.inputs.models import BlackScholes, Heston, LocalVol, Model
from adaptive.inputs.rolling import rolled
from adaptive.inputs.vol_grid import VolGrid

FORMAT_VERSION = 1
LARGEST_MODEL_FILE = 64 * 2**20  # bytes; the largest VolGrid takes half of it
# All that a file can make. Each is built by its own constructor, and so is checked as any input is.
_MODELS = (BlackScholes, LocalVol, Heston)
_PARTS = (Curve, VolGrid, CashDividend, ProportionalDividend, LognormalJumps, DoubleExponentialJumps)
_TYPES: dict[str, Any] = {kind.__name__: kind for kind in (*_MODELS, *_PARTS)}
_KEYS = ("format_version", "quote_date", "spot", "model")
_NUMBERS = re.compile(r"\[[-+.,\de\s]+\]")


class ModelFile(NamedTuple):
    """The model's times count from `quote_date`, which is ISO text. Either it or `spot` may be unknown."""

    model: Model
    quote_date: str | None
    spot: float | None

    def model_on(self, today: datetime | None) -> Model:
        """With its times counted from `today`, if both days are known."""
        if today is None or self.quote_date is None:
            return self.model
        days = (today.date() - date.fromisoformat(self.quote_date)).days
        return rolled(self.model, days / NO_CLOCK.days) if days else self.model


def save_model(
    model: Model, path: str | os.PathLike[str], *, quote_date: str | date | None = None, spot: float | None = None
) -> None:
    """Write `model` as JSON, whole or not at all. `quote_date` and `spot` record the market that it was fitted to."""
    if type(model) not in _MODELS:
        raise refuse("model", model, "a BlackScholes, LocalVol or Heston (of a Fit, save its .model)")
    document = dict(zip(_KEYS, (FORMAT_VERSION, *_market(quote_date, spot), _encoded("model", model)), strict=True))
    # A list of numbers reads best on one line.
    text = _NUMBERS.sub(lambda found: json.dumps(json.loads(found[0])), json.dumps(document, indent=2))
    write_whole(_path(path), lambda file: file.write(f"{text}\n".encode()))


def load_model(path: str | os.PathLike[str], *, today: Date | None = None) -> Model:
    """The model that `save_model` wrote. A file is only data, and is checked as any other input is.

    Its times count from the file's quote date, or from `today`: dividends, curves and grids then keep their dates.
    """
    found = read_model_file(path)
    if today is not None and found.quote_date is None:
        problem = f"today is given, but {_path(path)} has no quote_date to count from"
        raise InvalidInput(problem, "leave today out", "today", today)
    return found.model_on(Clock.of(today, "act/365").today)


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    name = _path(path)
    try:
        with open(name, "rb") as file:
            content = file.read(LARGEST_MODEL_FILE + 1)
        if len(content) > LARGEST_MODEL_FILE:
            raise InvalidInput(f"it is over {LARGEST_MODEL_FILE >> 20} MiB, which no model is")
        return _understood(json.loads(content, object_pairs_hook=_without_repeats))
    except OSError as error:
        raise InvalidInput(f"cannot read {name}: {error.strerror}") from None
    except InvalidInput as error:
        raise error.within(f"cannot load a model from {name}: ") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"cannot load a model from {name}: it is not valid JSON ({error})") from None


def _path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise refuse("path", path, "a file's name")
    return os.fspath(path)


def _market(quote_date: Any, spot: Any) -> tuple[str | None, float | None]:
    if quote_date is not None:
        day = quote_date.date() if isinstance(quote_date, datetime) else quote_date
        try:
            quote_date = date.fromisoformat(day if isinstance(day, str) else day.isoformat()).isoformat()
        except (ValueError, AttributeError):
            raise refuse("quote_date", quote_date, "a date, as YYYY-MM-DD") from None
    return quote_date, None if spot is None else amount("spot", spot)


def _encoded(place: str, value: Any) -> Any:
    if type(value) in _TYPES.values():
        own = {each.name: _encoded(f"{place}.{each.name}", getattr(value, each.name)) for each in fields(value)}
        return {"type": type(value).__name__, **own}
    if isinstance(value, tuple | list):
        return [_encoded(place, item) for item in value]
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if callable(value):
        raise InvalidInput(f"{place} is a function, which a file cannot hold", "tabulate it as a VolGrid", place, value)
    raise refuse(place, value, "a plain number to be saved (give times in years from the quote date, not as dates)")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise InvalidInput(f"it gives {repeated[0]!r} twice", "keep one")
    return dict(pairs)


def _understood(document: Any) -> ModelFile:
    if not isinstance(document, dict) or "format_version" not in document:
        raise InvalidInput("it has no format_version, so it is not a model file", "make one with fit or save_model")
    version = document["format_version"]
    if type(version) is not int or version < 1:
        raise refuse("format_version", version, "a whole number from 1")
    if version > FORMAT_VERSION:
        problem = f"it has format_version {version}, and this release reads {FORMAT_VERSION}"
        raise InvalidInput(problem, "upgrade adaptive", "format_version", version)
    for key in document:
        word("each key", key, _KEYS)
    if not isinstance(model := _decoded("model", document.get("model")), Model):
        raise refuse("model", model, "a BlackScholes, LocalVol or Heston")
    return ModelFile(model, *_market(document.get("quote_date"), document.get("spot")))


def _decoded(place: str, value: Any) -> Any:
    if isinstance(value, list):
        # numpy would read true as 1 among numbers, and text could pass for a date.
        if odd := [item for item in value if isinstance(item, bool | str)]:
            raise refuse(f"each of {place}", odd[0], "a number")
        return [_decoded(place, item) for item in value]
    if not isinstance(value, dict):
        return value
    kind = _TYPES[word(f"{place}.type", value.get("type"), _TYPES)]
    known, given = {each.name: each for each in fields(kind)}, {key: value[key] for key in value if key != "type"}
    terms = {word(f"each key of {place}", key, known): _decoded(f"{place}.{key}", given[key]) for key in given}
    if lacking := [name for name, each in known.items() if each.default is MISSING and name not in terms]:
        raise InvalidInput(f"{place} has no {lacking[0]}", "add it", f"{place}.{lacking[0]}")
    if isinstance(terms.get("time"), str):
        raise refuse(f"{place}.time", terms["time"], "a number of years")
    try:
        return kind(**terms)
    except InvalidInput as error:
        raise error.within(f"in {place}, ") from None

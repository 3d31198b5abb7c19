"""A model as seen from another day. Its dividends, forward rates and local volatilities keep their dates."""

from dataclasses import fields, replace
from typing import Any

from adaptive.inputs.checks import MAX_YEARS, SAME_DATE
from adaptive.inputs.market import LONGEST, Curve, accrued
from adaptive.inputs.models import Model
from adaptive.inputs.vol_grid import VolGrid


def rolled(model: Model, years: float) -> Model:
    """The model with its times counted from `years` later. Dividends that have been paid by then are left out."""
    old: Any = model
    terms = {field.name: getattr(model, field.name) for field in fields(old)}
    for name, term in terms.items():
        if isinstance(term, Curve):
            terms[name] = _curve(term, years, 2 if name == "vol" else 1)
        elif isinstance(term, VolGrid):
            terms[name] = replace(term, times=[time - years for time in term.times])
    if terms.get("times"):
        terms["times"] = [time - years for time in terms["times"]]
    unpaid = [dividend for dividend in model.dividends if dividend.time > max(years, 0.0) + SAME_DATE]
    terms["dividends"] = [replace(dividend, time=dividend.time - years) for dividend in unpaid]
    return replace(old, **terms)


def _curve(curve: Curve, years: float, power: int) -> Curve:
    # A knot beyond any expiry keeps the forward that holds after the last one.
    end = min(max(curve.times[-1], years) + MAX_YEARS, LONGEST)
    times = [time for time in curve.times if years + SAME_DATE < time < end] + [end]
    means = [(accrued(curve, time, power) - accrued(curve, years, power)) / (time - years) for time in times]
    return Curve([time - years for time in times], means if power == 1 else [max(mean, 0.0) ** 0.5 for mean in means])

"""From flags to a contract. A flag that does not apply is an error, never ignored."""

from typing import Any

from adaptive.cli.flags import decimal, pairs, time, times
from adaptive.errors import InvalidInput
from adaptive.inputs.checks import refuse
from adaptive.inputs.contracts import (
    STYLES,
    Asian,
    Barrier,
    Contract,
    Digital,
    Lookback,
    PiecewiseLinear,
    Vanilla,
    right_of,
)

PATH_FLAGS = {
    "asian": ("fixings", "average", "elapsed", "past_fixings", "geometric"),
    "lookback": ("fixings", "extreme"),
}


def build(
    right: Any,
    strike: float | None,
    expiry: str,
    exercise: str,
    earliest: str | None,
    kinds: dict[str, Any],
    barrier: dict[str, Any],
    path: dict[str, Any],
) -> Contract:
    kinds, barrier, path = _given(kinds), _given(barrier), _given(path)
    if len(kinds) > 1:
        raise InvalidInput(" and ".join(f"--{kind}" for kind in kinds) + " are different contracts; give one")
    kind = next(iter(kinds), "")
    for name in path:
        if name not in PATH_FLAGS.get(kind, ()):
            owners = " or ".join(f"--{owner}" for owner, names in PATH_FLAGS.items() if name in names)
            raise InvalidInput(f"--{name.replace('_', '-')} needs {owners}")
    if (_first_argument(right) == "payoff") != (kind == "points"):
        raise InvalidInput("a piecewise linear contract needs both 'payoff' as the first argument and --points")
    if earliest is not None and kind:
        raise InvalidInput(f"--earliest is for a vanilla, so it cannot go with --{kind}")
    style, end = _exercise(exercise), time("--expiry", expiry)
    contract: Any
    if kind in PATH_FLAGS:
        contract = (Asian if kind == "asian" else Lookback)(right, strike, end, style, **path)
    elif kind == "points":
        if strike is not None:
            raise refuse("--strike", strike, "left out with --points")
        contract = PiecewiseLinear(pairs("--points", kinds[kind], "SPOT:PAYOFF"), end, style)
    elif strike is None:
        raise InvalidInput("the strike is missing; add --strike")
    elif kind == "digital":
        contract = Digital(
            right, strike, end, style, "asset" if kinds[kind] == "asset" else decimal("--digital", kinds[kind])
        )
    else:
        contract = Vanilla(right, strike, end, style, time("--earliest", earliest or "0"))
    return Barrier(contract, **barrier) if barrier else contract


def _first_argument(text: str) -> str:
    try:
        return "payoff" if text.lower() == "payoff" else right_of(text)
    except InvalidInput:
        raise refuse("the first argument", text, "one of 'put', 'call', 'payoff'") from None


def _given(values: dict[str, Any]) -> dict[str, Any]:
    listed = ("fixings", "monitoring", "window")
    return {
        name: times(f"--{name}", value) if name in listed else value
        for name, value in values.items()
        if value is not None
    }


def _exercise(text: str) -> Any:
    try:
        return text if text.lower() in STYLES or not text else times("--exercise", text)
    except InvalidInput:
        raise refuse("--exercise", text, "'european', 'american', or times with commas") from None

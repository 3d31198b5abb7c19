"""From the keyword arguments of `price` and `solve` to the engine's Method and Settings."""

import math
from typing import Any, Literal, get_args

from adaptive.engine.stepping.method import DEFAULT, Method, Policy
from adaptive.errors import InvalidInput, argument
from adaptive.inputs.checks import items, number, refuse, word
from adaptive.inputs.contracts import Contract
from adaptive.inputs.models import Model
from adaptive.problems.posing import check_transparent
from adaptive.solvers.work import Work

Greek = Literal["delta", "gamma", "theta", "vega", "rho", "vanna", "volga", "charm"]
Variant = Literal["C1a", "C1b", "C2", "S1a", "S1b", "S2"]
LinearSolver = Literal["lines", "gmres-ilu", "gmres-amg", "direct"]
LocalCap = int | Literal["auto"]
FarField = Literal["linear", "exact"]

ALWAYS, ON_REQUEST = get_args(Greek)[:3], get_args(Greek)[3:]
POLICIES = {"1a": Policy.COUNT, "1b": Policy.LEAVE_OUT, "2": Policy.SUB_STEP}
VARIANTS = get_args(Variant)
PAPER_GROWTH = 1.1
PAPER_CAP = 10
WORK_LIMIT = 60.0
# Made once, as every price checks them.
_FAR_FIELD = argument("far_field")
_WORK_LIMIT = argument("work_limit")


def extra_greeks(greeks: Any) -> tuple[str, ...]:
    if greeks.__class__ is tuple and not greeks:
        return ()
    names = (greeks,) if isinstance(greeks, str) else items("greeks", greeks, "a list of names")
    asked = {word("each of greeks", name, ALWAYS + ON_REQUEST) for name in names}
    return tuple(name for name in ON_REQUEST if name in asked)


def choose_method(model: Model, variant: Any, linear_solver: Any, local_cap: Any) -> Method:
    if linear_solver is not None:
        linear_solver = word(argument("linear_solver"), linear_solver, get_args(LinearSolver))
    variant = None if variant is None else word("variant", variant, VARIANTS)
    if local_cap is not None and variant not in ("C2", "S2"):
        raise refuse(argument("local_cap"), local_cap, "left out unless variant is 'C2' or 'S2'")
    if variant is None:
        return DEFAULT if linear_solver is None else Method(linear_solver)
    if model.has_jumps:
        raise refuse("variant", variant, "left out with jumps, which the paper's method does not have")
    family = "S" if len(model.axes) > 1 else "C"
    if variant[0] != family:
        fitting = ", ".join(repr(family + policy) for policy in POLICIES)
        problem = f"variant {variant!r} does not fit {type(model).__name__}"
        raise InvalidInput(problem, f"use one of {fitting}", "variant", variant)
    return Method(linear_solver or "gmres-ilu", True, POLICIES[variant[1:]], PAPER_GROWTH, _cap(local_cap))


def _cap(local_cap: Any) -> int | None:
    if local_cap is None:
        return PAPER_CAP
    if isinstance(local_cap, str) and local_cap == "auto":
        return None
    cap = number(argument("local_cap"), local_cap, 1, 10_000, ", or 'auto'")
    if not cap.is_integer():
        raise refuse(argument("local_cap"), local_cap, "a whole number or 'auto'")
    return int(cap)


def is_transparent(far_field: Any, contract: Contract, model: Model) -> bool:
    if exact := word(_FAR_FIELD, far_field, get_args(FarField)) == "exact":
        check_transparent(contract, model)
    return exact


def allowance(work_limit: Any) -> Work:
    return Work(number(_WORK_LIMIT, work_limit, 1e-6, math.inf, " (seconds)"))

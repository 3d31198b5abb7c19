"""What a model contributes to a problem in the spot: its diffusion, any second axis, and how far its paths go."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from adaptive.engine.equation import SecondFactor
from adaptive.engine.problem import Settings
from adaptive.inputs.checks import refuse
from adaptive.inputs.models import Model
from adaptive.mesh.axes import Axis, Mesh
from estimators import Array


class Dynamics(ABC):
    """A model over the life of one contract, from some spots. Every default holds for any diffusion in the spot."""

    spread: float  # about the standard deviation of ln S at expiry
    tails: tuple[float, float]  # its counterparts far down and far up; too small a guess is caught, and costs time
    steady = False  # σ does not depend on the spot, and is constant between dates
    stepped = False  # σ is constant between dates at each spot
    lognormal = False  # so that the chance of going far is known
    mild = False  # nothing in σ or in the density of ln S is much narrower than the spread, so a stock plan suits it
    breaks: Sequence[float] = ()  # times at which σ jumps or kinks, besides the knots of the model's curves
    cliffs: Sequence[float] = ()  # spots, over the strike, at which σ changes so abruptly that they must be nodes
    narrows: Sequence[tuple[float, float]] = ()  # σ's notches and spikes: spots over the strike, and widths in ln S
    ridge = math.inf  # the width in ln S of the density at one value of the second factor
    singular_start = False  # σ is unbounded near time 0
    singular_walls = False  # u is not smooth where a wall meets an end of the second axis
    state = 0.0  # today's value on the second axis

    @abstractmethod
    def __init__(self, model: Any, expiry: float, spots: Array, strike: float) -> None: ...

    @abstractmethod
    def variance(self, spots: Array, time: float) -> Array | float:
        """σ² at the rising `spots` of a mesh, the first of which may be 0. A second factor's scale multiplies it."""

    def period_variances(self, times: list[float]) -> list[float]:
        """A typical σ² at each of `times`, or anything in proportion."""
        return [1.0] * len(times)

    @classmethod
    def prepared(cls, model: Model, expiry: float, spots: Array, strike: float) -> Model:
        """The model with anything found out that is slow to find, since one price poses it several times."""
        return model

    def in_shares(self) -> "Dynamics":
        """The dynamics when prices are counted in shares, which changes the drift of any second factor."""
        return self

    def second_axis(self, settings: Settings) -> tuple[Axis, ...]:
        return ()

    def second_factor(self, mesh: Mesh) -> SecondFactor | None:
        """mesh[0] is how far x moves for each unit of return on the share, which for the spot is x itself."""
        return None


Kind = TypeVar("Kind", bound=type[Dynamics])
_KINDS: dict[type[Model], type[Dynamics]] = {}


def dynamics_of(model: type[Model]) -> Callable[[Kind], Kind]:
    """A decorator that says which model a Dynamics is for."""

    def register(kind: Kind) -> Kind:
        _KINDS[model] = kind
        return kind

    return register


def kind_of(model: object) -> type[Dynamics]:
    for base in type(model).__mro__:
        if base in _KINDS:
            return _KINDS[base]
    hint = " (of a Fit, give its .model)" * hasattr(model, "model")
    raise refuse("model", model, "one of " + ", ".join(sorted(known.__name__ for known in _KINDS)) + hint)

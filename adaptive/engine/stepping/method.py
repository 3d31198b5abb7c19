"""The choices that make up a method."""

from enum import Enum, auto
from typing import NamedTuple

from adaptive.solvers.base import Solver
from adaptive.solvers.lines import Lines
from adaptive.solvers.sparse import Direct, GmresAmg, GmresIlu, SparseSolver
from adaptive.solvers.splitting import Splitting
from estimators import Array

SPARSE_SOLVERS: dict[str, type[SparseSolver]] = {"gmres-ilu": GmresIlu, "gmres-amg": GmresAmg, "direct": Direct}
SAFETY = 0.9  # of the step that an estimate allows


class Policy(Enum):
    """What step control does about the band of nodes around the free boundary."""

    COUNT = auto()  # Persson and von Sydow's 1a
    LEAVE_OUT = auto()  # 1b
    SUB_STEP = auto()  # 2


class Method(NamedTuple):
    linear_solver: str = "lines"
    splitting: bool = False  # Ikonen-Toivanen splitting, in place of an exact complementarity solve
    policy: Policy = Policy.COUNT
    growth: float = 1.9  # of one step over the last; BDF2 is stable below 1 + √2
    local_cap: int | None = 10  # sub-steps in one step; None chooses it afresh for each step

    def solver(self, weights: Array | None) -> Solver:
        linear = Lines(weights) if self.linear_solver == "lines" else SPARSE_SOLVERS[self.linear_solver]()
        return Splitting(linear) if self.splitting else linear


DEFAULT = Method()

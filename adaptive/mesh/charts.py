"""Charts: the coordinates z in which meshes are graded. Differences are still taken in x itself."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Chart(Protocol):
    def to_z(self, x: Any) -> Any: ...

    def to_x(self, z: Any) -> Any: ...


@dataclass(frozen=True)
class Log:
    """numpy takes ten times as long as `math` over one float."""

    def to_z(self, x: Any) -> Any:
        return math.log(x) if type(x) is float and x > 0 else np.log(x)

    def to_x(self, z: Any) -> Any:
        return math.exp(z) if type(z) is float and z < 700 else np.exp(z)


@dataclass(frozen=True)
class Sinh:
    """Logarithmic far from zero and linear within `width` of it, so that an axis can reach or cross zero."""

    width: float

    def to_z(self, x: Any) -> Any:
        return np.arcsinh(x / self.width)

    def to_x(self, z: Any) -> Any:
        return self.width * np.sinh(z)


@dataclass(frozen=True)
class Root:
    """Nodes cluster quadratically at zero, so a first-order difference or step there costs only second order."""

    def to_z(self, x: Any) -> Any:
        return np.sqrt(x)

    def to_x(self, z: Any) -> Any:
        return z * z

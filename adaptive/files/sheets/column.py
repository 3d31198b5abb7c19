"""A column of cells, stored as its distinct values so that each is parsed once."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.errors import InvalidInput

# Only a workbook has floats. They stay floats because no decimal mark applies to them.
Cell = str | float

_BLANKS = frozenset({"", "-", "--", ".", "–", "—", "na", "n/a", "nan", "nat", "none", "null", "<empty>"})
_SAMPLE = 200


@dataclass(frozen=True)
class Column:
    """Row `i` holds `values[codes[i]]` and comes from line `lines[i]` of the file."""

    name: str
    values: list[Cell]
    codes: np.ndarray
    lines: np.ndarray

    def map(self, function: Callable[[Cell], Any], dtype: type = float) -> np.ndarray:
        """`function` of every row's cell."""
        return np.array([function(value) for value in self.values], dtype=dtype)[self.codes]

    def sample(self) -> list[Cell]:
        """Some of the distinct cells that are not blank."""
        return [cell for cell in self.values[:_SAMPLE] if not is_blank(cell)]

    def text(self, row: int) -> str:
        return as_text(self.values[self.codes[row]])

    def cite(self, rows: np.ndarray) -> str:
        """The line, name and value of the first row in a mask."""
        row = int(rows.argmax())
        return f"line {self.lines[row]}: {self.name} {self.text(row)!r}"

    def refusal(self, rows: np.ndarray, problem: str, remedy: str) -> InvalidInput:
        """For the first row in a mask."""
        return InvalidInput(f"{self.cite(rows)} {problem}", remedy, self.name, self.text(int(rows.argmax())))

    def replaced(self, rows: np.ndarray, value: Cell) -> "Column":
        """A copy with `value` in the rows of a mask."""
        return Column(self.name, [*self.values, value], np.where(rows, len(self.values), self.codes), self.lines)

    def interleave(self, other: "Column") -> "Column":
        """This column's first row, then the other's, and so on."""
        if other is self:
            return Column(self.name, self.values, self.codes.repeat(2), self.lines.repeat(2))
        codes = np.column_stack([self.codes, other.codes + len(self.values)]).ravel()
        return Column(self.name, self.values + other.values, codes, self.lines.repeat(2))


def as_text(cell: Cell) -> str:
    """The cell as its owner would write it."""
    return unicodedata.normalize("NFC", cell.strip()) if isinstance(cell, str) else repr(cell).removesuffix(".0")


def folded(cell: Cell) -> str:
    """The cell in lower case, with full-width characters and no-break spaces made plain."""
    return unicodedata.normalize("NFKC", as_text(cell)).lower()


def is_blank(cell: Cell) -> bool:
    return folded(cell) in _BLANKS


def filled(row: Sequence[Cell]) -> list[str]:
    return list(filter(None, map(as_text, row)))


def reach(row: Sequence[Cell]) -> int:
    """The row's length without the empty cells at its end."""
    return max((at + 1 for at, cell in enumerate(row) if as_text(cell)), default=0)

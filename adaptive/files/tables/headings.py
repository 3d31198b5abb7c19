"""A heading as a name and a unit, and the user's own mapping of headings to fields."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from adaptive.errors import argument
from adaptive.files.sheets.column import Cell, as_text, folded

_PUNCTUATION = re.compile(r"[\W_]")
_BRACKET = re.compile(r"[(\[](?!(?:call|put)s?[)\]])(?:in )?([^)\]]*)[)\]]")
# Without a bracket, only these last words are known to be units.
_LAST_WORD = re.compile(
    r"(?:[ _](?:in[ _])?(days|weeks|wks|months|mths|years|yrs|pct|percent|bps?|pence|cents|usd|eur|gbp|chf|jpy)"
    r"| ?([%$€£]))$"
)


@dataclass(frozen=True)
class Heading:
    """`Strike Price (USD)` has the name `strikeprice` and the unit `usd`. A `mapped` one has the user's name."""

    text: str
    name: str
    unit: str = ""
    mapped: bool = False

    @classmethod
    def of(cls, cell: Cell) -> "Heading":
        text = as_text(cell)
        plain = folded(text.replace("GBp", "pence"))
        if plain[:1] + plain[-1:] in ("[]", "()"):
            plain = plain[1:-1]
        found = _BRACKET.search(plain) or _LAST_WORD.search(plain)
        if not found:
            return cls(text, spelling(plain), "%" * ("%" in plain))
        return cls(text, spelling(plain.replace(found[0], "")), found[found.lastindex or 1].strip(" ."))

    def under(self, columns: Mapping[str, str]) -> "Heading":
        """This heading with the name, and any unit, that `columns` gives it."""
        for ours, theirs in columns.items():
            if theirs and self.is_called(theirs):
                given = Heading.of(ours)
                return replace(self, name=given.name, unit=given.unit or self.unit, mapped=True)
        return self

    def is_called(self, text: str) -> bool:
        return re.sub(r"[\s_]", "", folded(text)) == re.sub(r"[\s_]", "", folded(self.text))


def spelling(text: str) -> str:
    return _PUNCTUATION.sub("", text)


def mapped_as(field: str, heading: str | None = "HEADING") -> str:
    """The argument that reads a field from a heading, or from none."""
    return argument("columns", heading, key=field)

"""Calls and puts side by side: each line is two options, and twin columns are one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Column, folded
from adaptive.files.sheets.rows import Row
from adaptive.files.tables import layouts
from adaptive.files.tables.headings import Heading

_AFFIXES = [("calls", "puts"), ("call", "put"), ("ce", "pe"), ("c", "p")]
_SIDE_WORD = re.compile(r"^\W*(?:calls?|ce(?=[\W_])|c)[\W_]*|[\W_]*calls?\W*$", re.IGNORECASE)


@dataclass(frozen=True)
class Twin:
    """Two columns with one meaning. If they are `named` for their sides, the first is the calls'."""

    heading: Heading
    first: int
    second: int
    named: bool


def find_twins(headings: Sequence[Heading], mapping: Mapping[str, str]) -> list[Twin]:
    """The twin columns, or none if each line is one option."""
    places: dict[tuple[str, str], list[int]] = {}
    for at, heading in enumerate(headings):
        # pandas saves the second Bid as Bid.1.
        name = heading.name.removesuffix("1") if re.search(r"\D[.,]1$", heading.text) else heading.name
        places.setdefault((name, heading.unit), []).append(at)
    twins = []
    for (name, unit), found in places.items():
        heading = headings[found[0]]
        if len(found) == 2 and name:
            twins.append(Twin(heading, found[0], found[1], named=False))
        for base, other in _put_names(name):
            if len(found) == 1 == len(places.get((other, unit), ())):
                shared = replace(heading, text=_SIDE_WORD.sub("", heading.text, count=1), name=base)
                twins.append(Twin(shared.under(mapping), found[0], places[other, unit][0], named=True))
                break
    paired = {at for twin in twins for at in (twin.first, twin.second)}
    has_right = any(h.name in layouts.DESK.names("right") for at, h in enumerate(headings) if at not in paired)
    own_fields = (*layouts.PRICE_FIELDS, "symbol")
    priced = any(not twin.heading.name or layouts.field_of(twin.heading) in own_fields for twin in twins)
    return twins if priced and not has_right else []


def _put_names(name: str) -> list[tuple[str, str]]:
    """If this is a call's heading: its name without the side, and the put's."""
    before = [
        (name.removeprefix(c), p + name.removeprefix(c)) for c, p in _AFFIXES if name.startswith(c) and name != "c"
    ]
    return before + [(name.removesuffix(c), name.removesuffix(c) + p) for c, p in _AFFIXES[:2] if name.endswith(c)]


def fold(
    twins: Sequence[Twin], headings: Sequence[Heading], columns: Sequence[Column], titles: Sequence[Row]
) -> list[tuple[Heading, Column]]:
    """A column for each twin and for each other heading, with each line's call and then its put."""
    swapped = _puts_come_first(twins, headings, columns, titles)
    folded_at = {
        at: (heading, column.interleave(column))
        for at, (heading, column) in enumerate(zip(headings, columns, strict=True))
    }
    for twin in twins:
        call, put = (twin.second, twin.first) if swapped and not twin.named else (twin.first, twin.second)
        column, heading = columns[call].interleave(columns[put]), twin.heading
        if not heading.name:  # just Calls and Puts
            name = "quote" if not np.isnan(_numbers(column)).all() else "symbol"
            heading = Heading(name, name, heading.unit)
        folded_at[twin.first] = heading, replace(column, name=heading.text)
        folded_at.pop(twin.second, None)
    return list(folded_at.values())


def _puts_come_first(
    twins: Sequence[Twin], headings: Sequence[Heading], columns: Sequence[Column], titles: Sequence[Row]
) -> bool:
    """By the headings, a banner above them, the symbols, or which prices rise with the strike. Else calls do."""
    for twin in twins:
        if twin.named:
            return twin.second < twin.first
    for _, row in titles[-1:]:
        banner = [side[1] for cell in row if (side := re.fullmatch(r"(call|put)(?:s| options)?", folded(cell)))]
        if len(set(banner)) == 2:
            return banner[0] == "put"
    for twin in twins:
        for cell in filter(cells.is_occ_symbol, columns[twin.first].values[:2]):
            return not cells.occ_symbol(cell)[1]
    strikes = [
        column for heading, column in zip(headings, columns, strict=True) if layouts.field_of(heading) == "strike"
    ]
    trends = np.zeros(2)
    for twin in twins:
        if strikes and layouts.field_of(twin.heading) in layouts.PRICE_FIELDS:
            steps = np.diff([_numbers(columns[twin.first]), _numbers(columns[twin.second])])
            trends += np.nansum(np.sign(steps) * np.sign(np.diff(_numbers(strikes[0]))), axis=1)
    return bool(trends[0] > 0 > trends[1])


def _numbers(column: Column) -> np.ndarray:
    """Under either decimal mark, which is close enough for a trend."""
    return np.fmin(*column.map(cells.number).T)

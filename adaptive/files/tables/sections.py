"""A sheet's rows sorted into headers, titles and options, and the options stored by column."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Cell, Column, as_text, filled, reach
from adaptive.files.sheets.rows import TOO_MANY, TOP_ROWS, Row, Sheet, is_remark
from adaptive.files.tables import layouts
from adaptive.files.tables.headings import Heading, mapped_as
from adaptive.files.tables.titles import facts

# A title can hold one known heading by chance, and a sheet of notes two.
_HEADINGS_OF_A_HEADER = 2
_HEADINGS_OF_A_TABLE = 3
_PLAIN_NUMBER = re.compile(r"\d[\d.,]*")


@dataclass(frozen=True)
class Header:
    """The row `sheet.top[at]`, and how much it looks like a chain's header."""

    sheet: Sheet
    at: int
    score: int

    @property
    def cells(self) -> list[Cell]:
        return self.sheet.top[self.at][1]


@dataclass(frozen=True)
class Body:
    """The options. For each row, `excess` counts its cells beyond its header's, and `spills` says if any is filled.

    `titles` are the runs of other lines, each under the index of the option that follows it.
    """

    columns: list[Column]
    excess: np.ndarray
    spills: np.ndarray
    titles: dict[int, list[Row]]


def find_header(sheets: Sequence[Sheet], mapping: Mapping[str, str]) -> Header:
    found = [_best_row(sheet, mapping) for sheet in sheets if sheet.top]
    chains = [header.sheet.name for header in found if header.sheet.name and header.score > _HEADINGS_OF_A_TABLE]
    if len(chains) > 1:
        raise InvalidInput(f"sheets {chains[0]!r} and {chains[1]!r} both look like chains", "save each as its own file")
    best = max(found, key=lambda header: header.score, default=None)
    if best is None or best.score < _HEADINGS_OF_A_HEADER:
        widest = max((filled(row) for sheet in sheets for _, row in sheet.top), key=len, default=[])
        problem = f"no header in the first {TOP_ROWS} rows; a chain needs right, strike and expiry"
        remedy = "add these headings, or name the file's own, as in " + mapped_as("strike")
        raise InvalidInput(problem, remedy + layouts.listing(widest))
    return best


def _best_row(sheet: Sheet, mapping: Mapping[str, str]) -> Header:
    """The first row that names the most of a contract. OCC symbols just below it count for two headings."""
    _lower_banners(sheet.top, mapping)
    has_symbol = [*(any(map(cells.is_occ_symbol, row)) for _, row in sheet.top), False]
    scores = []
    for at, (_, row) in enumerate(sheet.top):
        fields = _fields_named(row, mapping)
        known = min(len(fields), _HEADINGS_OF_A_TABLE)
        contract = len(fields & {"right", "strike", "expiry", "symbol"}) if known > 1 else 0
        scores.append(0 if has_symbol[at] else known + contract + 2 * has_symbol[at + 1])
    return Header(sheet, scores.index(max(scores)), max(scores))


def _lower_banners(rows: list[Row], mapping: Mapping[str, str]) -> None:
    """In a header of two lines, Strike may stand between Calls and Puts, over a gap. Move such headings down."""
    for (_, upper), (_, lower) in pairwise(rows):
        is_banner = is_remark(lower) and "side" in _fields_named(upper, mapping)
        if is_banner and _fields_named(lower, mapping).intersection(layouts.PRICE_FIELDS):
            for at, cell in enumerate(upper[: len(lower)]):
                if not as_text(lower[at]) and _fields_named([cell], mapping) - {"side"}:
                    upper[at], lower[at] = "", cell


def _fields_named(row: Sequence[Cell], mapping: Mapping[str, str]) -> set[str]:
    return {field for cell in set(row) if (field := layouts.field_of(Heading.of(cell).under(mapping)))}


def read_body(header: Header, mapping: Mapping[str, str], max_rows: int) -> Body:
    names = [""] * _unnamed_first(header) + header.cells
    distinct: list[dict[Cell, int]] = [{} for _ in names]
    codes, lines, excess, spills = array("i"), array("i"), array("i"), array("b")
    titles = {0: header.sheet.top[: header.at]}
    for line, row, is_option in _sorted_rows(header, names, mapping):
        if not is_option:
            titles.setdefault(len(lines), []).append((line, row))
            continue
        if len(lines) == max_rows:
            raise InvalidInput(TOO_MANY, "split it")
        lines.append(line)
        excess.append(len(row) - len(names))
        spills.append(any(map(as_text, row[len(names) :])))
        row += [""] * (len(names) - len(row))
        codes.extend([seen.setdefault(cell, len(seen)) for seen, cell in zip(distinct, row, strict=False)])
    if not lines:
        raise InvalidInput("the file has a header but no options")
    columns = [
        Column(as_text(name), list(seen), column_codes, np.asarray(lines))
        for name, seen, column_codes in zip(names, distinct, np.asarray(codes).reshape(-1, len(names)).T, strict=True)
    ]
    return Body(columns, np.asarray(excess), np.asarray(spills, dtype=bool), titles)


def _unnamed_first(header: Header) -> bool:
    """Whether the rows start with a cell that the header lacks: an empty one, or their own number."""
    names = header.cells
    below = [row for _, row in header.sheet.top[header.at + 1 :] if len(filled(row)) > 2 and not is_remark(row)]
    first = [as_text(row[0]) for row in below]
    if not as_text(names[0]) or (any(first) and first != [str(count + 1) for count in range(len(first))]):
        return False
    ends_empty = not as_text(names[-1])
    longer = [reach(row) == reach(names) + 1 or (ends_empty and len(row) == len(names) + 1) for row in below]
    if any(first):  # numbered rows may as well have a heading, and end in an unnamed note
        return all(longer) and not ends_empty and layouts.field_of(Heading.of(names[0])) is not None
    return 2 * sum(longer) > len(longer)


def _sorted_rows(
    header: Header, names: list[Cell], mapping: Mapping[str, str]
) -> Iterator[tuple[int, list[Cell], bool]]:
    """Each line below the header, and whether it is an option. Options come in the order of `names`."""
    fields = [layouts.field_of(Heading.of(name).under(mapping)) for name in names]
    strike_at = fields.index("strike") if "strike" in fields else len(names)
    key = "strike" if "strike" in fields else "symbol"
    current, in_other_table = names, False
    unsure: list[Row] = []  # titles if a header comes next, and otherwise bad options
    for line, row in chain(header.sheet.top[header.at + 1 :], header.sheet.rest):
        is_option = not in_other_table and not unsure and _has_strike(row, strike_at)
        if not is_option:
            named = set() if any(map(cells.is_occ_symbol, row)) or not is_remark(row) else _fields_named(row, mapping)
            if row == header.cells or (key in named and len(named) >= _HEADINGS_OF_A_HEADER):
                yield from ((*title, False) for title in unsure)
                current, in_other_table, unsure = names[: len(names) - len(header.cells)] + row, False, []
                continue
            in_other_table |= len(named) >= _HEADINGS_OF_A_TABLE and key not in named and _lacks(row, names)
            is_option = not in_other_table and _looks_like_an_option(line, row, names, strike_at)
        if not is_option:
            unsure.append((line, row))
            continue
        yield from _settled(unsure, in_other_table=False)
        unsure = []
        yield line, row if current == names else _rearranged(row, current, names), True
    yield from _settled(unsure, in_other_table)


def _lacks(row: Sequence[Cell], names: Sequence[Cell]) -> bool:
    """Whether a row of headings is shorter than the chain's, so that it is no second line of its header."""
    return len(filled(row)) != len(filled(names))


def _has_strike(row: list[Cell], at: int) -> bool:
    """The quick test that most rows pass."""
    has_number = at < len(row) and _PLAIN_NUMBER.fullmatch(str(row[at])) is not None
    return has_number and len(row) - row.count("") > 2 and not is_remark(row)


def _looks_like_an_option(line: int, row: list[Cell], names: list[Cell], strike_at: int) -> bool:
    if any(map(cells.is_occ_symbol, row)):
        return True
    rights = {cells.word(cell, cells.RIGHT_WORDS) for cell in row} - {None}
    if len(rights) == 1 and len(filled(row)) > 1:
        return True
    is_wide = 2 * len(filled(row)) > len(filled(names))
    return (is_wide or _has_strike(row, strike_at)) and not is_remark(row) and not facts([(line, row)])


def _settled(rows: list[Row], in_other_table: bool) -> Iterator[tuple[int, list[Cell], bool]]:
    """Lines that no header follows. One that says nothing useful is kept, to get a fault rather than be lost."""
    for line, row in rows:
        if is_remark(row) or facts([(line, row)]):
            yield line, row, False
        else:  # another table's cells must not be read under the chain's headings
            yield line, [", ".join(filled(row))] if in_other_table else row, True


def _rearranged(row: list[Cell], own: list[Cell], names: list[Cell]) -> list[Cell]:
    """A row of a section whose header differs from the first."""
    if len(row) != len(own) and reach(row) != reach(own):
        raise InvalidInput("the file's sections have different headers, and rows that do not fit them", "split it")
    by_name = dict(zip(_numbered(own), row, strict=False))
    return [by_name.get(name, "") for name in _numbered(names)]


def _numbered(names: list[Cell]) -> Iterator[tuple[str, int]]:
    seen: Counter[str] = Counter()
    for name in (as_text(cell).lower() for cell in names):
        seen[name] += 1
        yield name, seen[name]

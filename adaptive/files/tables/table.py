"""A sheet as one column per field and one row per option, whatever its layout."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.files.sheets import cells
from adaptive.files.sheets.column import Column, as_text, is_blank
from adaptive.files.sheets.rows import MAX_OPTIONS, Sheet
from adaptive.files.tables import layouts, shifts, sides, titles, units
from adaptive.files.tables.headings import Heading, mapped_as
from adaptive.files.tables.sections import Body, find_header, read_body

Headed = tuple[Heading, Column]

_COUNT = re.compile(r"\d+(?:[.,]0+)?|[1-9]\d{0,2}(?:[,. ']\d{3})+")
# A title's expiry or right holds for its own section, and its spot or date until another is stated.
_LASTING = ("spot", "quote_date")
_BETTER_THAN_A_TITLE = {"spot": "spot_bid", "right": "occ", "expiry": "occ"}


@dataclass
class Table:
    """Every column and array has a row per option, except `columns`, which are the file's own.

    `spare` columns go to the result as they are, and `unused` are the headings that gave no field. A field without
    an entry in `headings` comes from the titles. `notes` are for the user.
    """

    sheet: Sheet
    layout: layouts.Layout
    columns: list[Column]
    lines: np.ndarray
    too_long: np.ndarray
    too_short: np.ndarray
    fields: dict[str, Column] = field(default_factory=dict)
    headings: dict[str, Heading] = field(default_factory=dict)
    spare: list[Column] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def take(self, name: str, source: Headed) -> None:
        self.headings[name], self.fields[name] = source

    def refusal(self, problem: str, remedy: str, name: str) -> InvalidInput:
        """For a file that lacks the field `name`."""
        return InvalidInput(problem, remedy + layouts.advice(name, self.unused) + layouts.listing(self.unused), name)


def tabulate(sheets: Sequence[Sheet], mapping: Mapping[str, str], given: Collection[str]) -> Table:
    """`mapping` takes our names to the file's headings, or to "" for none. The user has values for those `given`."""
    header = find_header(sheets, mapping)
    per_line = 2 if sides.find_twins([Heading.of(cell).under(mapping) for cell in header.cells], mapping) else 1
    body = read_body(header, mapping, MAX_OPTIONS // per_line)
    headings = [Heading.of(column.name).under(mapping) for column in body.columns]
    headed = list(zip(headings, body.columns, strict=True))
    lines, too_long, too_short = (
        rows.repeat(per_line) for rows in (body.columns[0].lines, *_shifted(header.sheet, body))
    )
    layout = layouts.identify(headings) if per_line == 1 else layouts.SIDE_BY_SIDE
    table = Table(header.sheet, layout, body.columns, lines, too_long, too_short)
    if per_line == 2:
        twins = sides.find_twins(headings, mapping)
        headed = sides.fold(twins, headings, body.columns, body.titles[0])
        table.fields["right"] = Column("right", ["call", "put"], np.arange(len(lines)) % 2, lines)
    _check_mapping(mapping, [*headings, *(heading for heading, _ in headed)])
    ignored = {layouts.FIELD_NAMED.get(Heading.of(ours).name) for ours, theirs in mapping.items() if not theirs}
    _take_columns(table, headed, ignored, given)
    _take_titles(table, body, ignored, given)
    if per_line == 2:
        _check_sides(table, {twin.heading.text for twin in twins if twin.heading.name} | {"quote"})
    return table


def _shifted(sheet: Sheet, body: Body) -> tuple[np.ndarray, np.ndarray]:
    """A workbook's cells cannot shift, so there an extra cell is only a note in the margin."""
    none = np.zeros(len(body.excess), dtype=bool)
    return (shifts.too_long(body), shifts.too_short(body)) if sheet.delimiter else (none, none)


def _check_mapping(mapping: Mapping[str, str], headings: Sequence[Heading]) -> None:
    for ours, theirs in mapping.items():
        if theirs and not any(heading.is_called(theirs) for heading in headings):
            texts = ", ".join(dict.fromkeys(repr(heading.text) for heading in headings if heading.text))
            problem = mapped_as(ours, theirs) + f" names no heading of the file, which has {texts}"
            raise InvalidInput(problem, field="columns", given=theirs)


def _check_sides(table: Table, twinned: set[str]) -> None:
    for name in layouts.PRICE_FIELDS:
        if name in table.headings and (text := table.headings[name].text) not in twinned:
            problem = f"calls and puts are side by side, but only one {name} column is known, {text!r}"
            remedy = "name both, as in " + mapped_as(f"call_{name}") + " and " + mapped_as(f"put_{name}")
            raise InvalidInput(problem, remedy + layouts.listing(table.unused), name)


def _take_columns(table: Table, headed: list[Headed], ignored: Collection[str | None], given: Collection[str]) -> None:
    for name in layouts.HEADINGS:
        if name not in ignored and name not in table.fields and (best := _best(table, name, headed)):
            table.take(name, best)
    # The result has no column for a time of day, nor for the underlying's own quotes, so the file's stay in it.
    staying = ("quote_time", "spot_bid", "spot_ask")
    consumed = {id(column) for name, column in table.fields.items() if name not in staying}
    table.spare = [column for _, column in headed if id(column) not in consumed]
    _take_fallbacks(table, headed, {*ignored, *given})
    labelled = [(table.headings["symbol"], table.fields["symbol"])] if "symbol" in table.fields else []
    if "symbol" not in ignored and (occ := next((p for p in labelled + headed if _has_symbols(p[1])), None)):
        table.take("occ", occ)
    used = {id(column) for name, column in table.fields.items() if name != "quote_time"}
    table.unused = [heading.text for heading, column in headed if heading.text and id(column) not in used]


def _take_fallbacks(table: Table, headed: list[Headed], settled: Collection[str | None]) -> None:
    for name, names in layouts.FALLBACKS.items():
        has_prices = name == "quote" and {"bid", "ask"} <= table.fields.keys()
        if not (has_prices or name in settled or name in table.fields):
            found = (pair for word in names.split() for pair in headed if pair[0].name == word and not pair[0].mapped)
            if fallback := next((pair for pair in found if _suits(name, pair[1])), None):
                table.take(name, fallback)
                _note_fallback(table, name, fallback[0])


def _best(table: Table, name: str, headed: list[Headed]) -> Headed | None:
    """The column that the user maps to a field, or else the one under its best heading."""
    if mapped := [pair for pair in headed if pair[0].mapped and layouts.FIELD_NAMED.get(pair[0].name) == name]:
        return _only(name, mapped)
    for word in table.layout.names(name):
        found = [pair for pair in headed if not pair[0].mapped and _name(pair) == word]
        if found and name == "vol" and _is_volume(found[0], headed):
            table.notes.append(f"{found[0][0].text!r} holds whole numbers, so it is taken for a volume")
        elif found and not (name == "underlying" and _is_price(found[0][1])):
            return _only(name, found)
    return None


def _only(name: str, found: list[Headed]) -> Headed:
    if name in units.MONEY:  # Strike beside Strike %
        found = [pair for pair in found if not units.is_percent(pair[0])] or found
    if len(found) == 1 or name == "quote_time":
        return found[0]
    text = found[0][0].text
    choice = "" if found[1][0].is_called(text) else ", or add " + mapped_as(name, text)
    raise InvalidInput(f"the header has {len(found)} columns named {text!r}", "keep one" + choice, name, text)


def _name(pair: Headed) -> str:
    """`Expiry (days)` is a count, which may stand beside the expiry date."""
    heading, column = pair
    per_year = units.PER_YEAR.get(heading.unit)
    if per_year and heading.name in layouts.DESK.names("expiry") and not any(map(cells.is_date, column.sample())):
        return "expirydays" if per_year == units.DAYS_PER_YEAR else "expiryyears"
    return heading.name


def _is_price(column: Column) -> bool:
    """Whole numbers may be tickers."""
    sample = column.sample()
    return all(map(cells.is_number, sample)) and not all(as_text(cell).isdigit() for cell in sample)


def _has_symbols(column: Column) -> bool:
    return any(map(cells.is_occ_symbol, column.sample()))


def _is_volume(pair: Headed, headed: list[Headed]) -> bool:
    heading, column = pair
    counts = [_COUNT.fullmatch(as_text(cell)) for cell in column.values if not is_blank(cell)]
    is_quoted = any(layouts.field_of(other) in layouts.PRICE_FIELDS for other, _ in headed)
    return heading.name == "vol" and not heading.unit and is_quoted and bool(counts) and all(counts)


def _suits(name: str, column: Column) -> bool:
    sample = column.sample()
    if name in cells.WORDS:
        return bool(sample) and all(cells.word(cell, cells.WORDS[name]) for cell in sample)
    if name == "spot":  # an option's own current price would vary
        return (
            _is_price(column)
            if column.name.lower() == "underlying"
            else len(sample) == 1 and cells.is_number(sample[0])
        )
    if name == "underlying":
        return bool(sample) and not any(map(cells.is_number, sample))
    return any(map(cells.is_number if name == "quote" else cells.is_date, sample))


def _note_fallback(table: Table, name: str, heading: Heading) -> None:
    if name == "quote" and heading.name in layouts.LAST_TRADES.split():
        table.notes.append(f"the quotes are last trades, from {heading.text!r}, and may be older than the spot")
    elif name in ("quote", "quote_date", "spot"):
        table.notes.append(f"{name} is taken from {heading.text!r}; " + mapped_as(name) + " names another")


def _take_titles(table: Table, body: Body, ignored: Collection[str | None], given: Collection[str]) -> None:
    """Fields that no column gives, from the titles of each section. A footer speaks for a file that has none."""
    count = len(body.excess)
    stated = {start: titles.facts(rows) for start, rows in body.titles.items()}
    for name in {name for facts in stated.values() for name in facts} - table.fields.keys() - set(ignored):
        if _BETTER_THAN_A_TITLE.get(name) in table.fields:
            continue
        runs = {
            start: facts.get(name, (0, "")) for start, facts in stated.items() if name in facts or name not in _LASTING
        }
        if name in _LASTING and list(runs) == [count]:
            runs = {0: runs[count]}
        # A vendor's title is as good as a column, but a desk's may be left over from another day.
        if name in given and len(runs) == 1 and table.layout is not layouts.SIDE_BY_SIDE:
            continue
        lines, values = zip((0, ""), *runs.values(), strict=True)
        codes = np.searchsorted(list(runs), np.arange(count), side="right").repeat(len(table.lines) // count)
        table.fields[name] = Column(name, list(values), codes, np.array(lines)[codes])

"""`adaptive fit`: a model from the quotes in a chain file."""

import time
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

from adaptive.cli import chain_file, flags
from adaptive.cli.flags import option
from adaptive.errors import InvalidInput
from adaptive.inputs.checks import refuse, word
from adaptive.inputs.contracts import STYLES
from adaptive.inputs.dates import undated
from adaptive.inputs.market import Curve

_IMPLIED = "Continuous dividend yield; by default it is implied by the puts and calls." + flags.CURVE
_VALUE = "NAME=VALUE"


def fit(
    file: chain_file.File,
    family: Annotated[str, option("heston, bates or local-vol.", "Model", metavar="NAME")],
    out: Annotated[Path, option("The model file to write, as JSON.", "Output", metavar="FILE")],
    exercise: chain_file.Exercise = None,
    spot: chain_file.Spot = None,
    date: chain_file.Date = None,
    expiry: chain_file.Expiry = None,
    expiry_time: chain_file.ExpiryTime = None,
    rate: flags.Rate = None,
    dividend_yield: Annotated[str | None, option(_IMPLIED, "Market", metavar="RATE")] = None,
    dividend: flags.Dividends = None,
    start: Annotated[list[str] | None, option("A first guess, as xi=0.5. Repeatable.", "Model", metavar=_VALUE)] = None,
    fixed: Annotated[list[str] | None, option("Hold, as kappa=2. Repeatable.", "Model", metavar=_VALUE)] = None,
    plot: Annotated[Path | None, option("Draw the model's smiles over the quotes.", "Output", metavar="FILE")] = None,
    table: Annotated[Path | None, option("Write each row's fit, as CSV or xlsx.", "Output", metavar="FILE")] = None,
    dayfirst: chain_file.DayFirst = None,
    decimal: chain_file.DecimalMark = None,
    encoding: chain_file.Encoding = None,
    column: chain_file.Columns = None,
    overrides: chain_file.Overrides = None,
) -> None:
    """Fit a model to the quotes in a chain file, and save it for --model."""
    from adaptive.files import save_model, write_chain
    from adaptive.fitting.calibration import FAMILIES, calibrate

    started = time.perf_counter()
    kind: Any = word("--family", family, FAMILIES)
    given, paid = (_values("--start", start), _values("--fixed", fixed)), flags.dividends(dividend)
    terms = {
        "rate": flags.term("--rate", rate),
        "dividend_yield": None if dividend_yield == "implied" else flags.term("--dividend-yield", dividend_yield),
    }
    plot = _check_outputs(file, out, table, plot)

    lacking = {"spot": spot, "date": date, "expiry": expiry, "expiry_time": expiry_time}
    frame = chain_file.read(file, column, overrides, dayfirst=dayfirst, decimal=decimal, encoding=encoding, **lacking)
    chain_file.fill(frame, terms | {"exercise": exercise and word("--exercise", exercise, STYLES)})
    chain_file.require(frame, ("exercise", "spot", "rate", "quote"))
    clock = chain_file.clock(frame, date, expiry_time)
    paid = tuple(undated(each, clock) for each in paid)
    flags.note_if_unpaid(paid, frame["expiry"].max())
    interest, payout = (
        undated(term, clock) if isinstance(term, Curve) else chain_file.one_term(frame, name)
        for name, term in terms.items()
    )
    payout = None if dividend_yield == "implied" else payout
    found = calibrate(frame, kind, interest, payout, paid, start=given[0], fixed=given[1])

    save_model(found.model, out, quote_date=found.quote_date, spot=found.spot)
    if table is not None:
        write_chain(found.table, table)
    print(f"{found}\nWrote the model to {out} in {time.perf_counter() - started:.1f} s")
    if plot is not None:
        found.plot(plot)


def _values(flag: str, texts: list[str] | None) -> dict[str, float]:
    found: dict[str, float] = {}
    for text in (part for listed in texts or () for part in listed.split(",")):
        name, equals, value = map(str.strip, text.partition("="))
        if not equals or name in found:
            raise refuse(flag, text, f"{_VALUE}, as in kappa=2, once for each name")
        found[name] = flags.decimal(flag, value)
    return found


def _check_outputs(file: Path, out: Path, table: Path | None, plot: Path | None) -> Path | None:
    """Before any work, since a fit may take a while. Returns the file that --plot will really write."""
    from adaptive.files import check_destination, check_writable, same_file

    paths = {name: path for name, path in {"the input file": file, "--out": out, "--table": table}.items() if path}
    for first, second in combinations(paths, 2):
        if same_file(paths[first], paths[second]):
            raise InvalidInput(f"{second} would write {paths[second]}, which is also {first}; choose another name")
    check_writable(out)
    if table is not None:
        check_destination(file, table)
    return None if plot is None else flags.plot_file(plot, dict(paths))

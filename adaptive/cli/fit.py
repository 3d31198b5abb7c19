"""`adaptive fit`: a model from the quotes in a chain file."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from adaptive.cli import flags
from adaptive.cli.chain_file import ChainFile, keeping_messages
from adaptive.cli.flags import option
from adaptive.cli.models import MarketFlags, term_option
from adaptive.inputs.checks import word

_IMPLIED = "Continuous dividend yield; by default it is implied by the puts and calls."
_VALUE = "NAME=VALUE"


@dataclass
class _MarketFlags(MarketFlags):
    dividend_yield: Annotated[str | None, term_option(_IMPLIED)] = None


@flags.grouped
@keeping_messages()
def fit(
    family: Annotated[str, option("heston, bates or local-vol.", "Model", metavar="NAME")],
    out: Annotated[Path, option("The model file to write, as JSON.", "Output", metavar="FILE")],
    market: _MarketFlags,
    source: ChainFile,
    start: Annotated[list[str] | None, option("A first guess, as xi=0.5. Repeatable.", "Model", metavar=_VALUE)] = None,
    fixed: Annotated[list[str] | None, option("Hold, as kappa=2. Repeatable.", "Model", metavar=_VALUE)] = None,
    plot: Annotated[Path | None, option("Draw the model's smiles over the quotes.", "Output", metavar="FILE")] = None,
    table: Annotated[Path | None, option("Write each row's fit, as CSV or xlsx.", "Output", metavar="FILE")] = None,
) -> None:
    """Fit a model to the quotes in a chain file, and save it for --model."""
    from adaptive.files import check_destination, save_model, write_chain
    from adaptive.fitting.calibration import FAMILIES, calibrate

    started = time.perf_counter()
    kind: Any = word("--family", family, FAMILIES)
    parameters: dict[str, Any] = {"start": _parameters("--start", start), "fixed": _parameters("--fixed", fixed)}
    flags.check_output("--out", out, {"the input file": source.file})
    if table is not None:
        flags.check_output("--table", table, {"the input file": source.file, "--out": out})
        check_destination(source.file, table)
    plot = flags.plot_file(plot, {"the input file": source.file, "--out": out, "--table": table})

    chain = source.read(market, market.terms(), ("rate", "quote"))
    dividend_yield = None if market.implies_yield else chain.term("dividend_yield")
    found = calibrate(chain.frame, kind, chain.term("rate"), dividend_yield, chain.dividends, **parameters)

    save_model(found.model, out, quote_date=found.quote_date, spot=found.spot)
    if table is not None:
        write_chain(found.table, table)
    print(f"{found}\nWrote the model to {out} in {time.perf_counter() - started:.1f} s")
    if plot is not None:
        found.plot(plot)


def _parameters(flag: str, texts: list[str] | None) -> dict[str, float]:
    assigned = flags.assignments(flag, flags.split(texts), f"{_VALUE}, as in kappa=2")
    return {name: flags.decimal(flag, value) for name, value in assigned.items()}

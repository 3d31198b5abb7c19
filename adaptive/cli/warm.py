"""`adaptive warm`: small jobs that between them use every kernel."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product

from adaptive.errors import InvalidInput
from adaptive.inputs.contracts import Asian, Barrier, Contract, Lookback, Vanilla
from adaptive.inputs.jumps import LognormalJumps
from adaptive.inputs.market import CashDividend, Curve
from adaptive.inputs.models import BlackScholes, Heston, LocalVol, Model
from adaptive.inputs.vol_grid import VolGrid
from adaptive.pricing.single import price, solve
from estimators.jit import NO_CACHE, compiler

_FLAT = BlackScholes(0.05, 0.25, dividends=[CashDividend(0.4, 1.0)])
_HESTON = Heston(0.05, 0.04, 2.0, 0.06, 0.5, -0.6)
_JUMPS = LognormalJumps(0.5, -0.1, 0.1)
_PUT = Vanilla("put", 100, 0.5, "american")


def warm() -> None:
    """Compile every kernel now, on every core, so that nothing waits later. Use it for an image or a cluster."""
    started = time.perf_counter()
    if compiler.cannot_save:
        raise InvalidInput(NO_CACHE)
    jobs = (_on_two_axes, _books_and_fits, _on_one_axis)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        list(pool.map(_quietly, jobs))
    # Processes that save one kernel at the same moment can lose each other's entries.
    for job in jobs:
        _quietly(job)
    print(f"Every kernel is compiled, after {time.perf_counter() - started:.0f} s")


def _quietly(job: Callable[[], None]) -> None:
    compiler.sparing = False
    compiler.announces = False
    job()


def _price_under(*models: Model) -> None:
    contracts: list[Contract] = [_PUT, Barrier(_PUT, 90, knock="in"), Barrier(_PUT, 90)]
    for contract, model in product(contracts, models):
        price(contract, model, 100, 0.1)
    for geometric in (False, True):
        price(Asian("call", 100, 1, geometric=geometric), models[0], 100, 0.1)
    solve(_PUT, models[0], 0.1, variant="S2" if isinstance(models[0], Heston) else "C2")


def _on_one_axis() -> None:
    _price_under(_FLAT, replace(_FLAT, jumps=_JUMPS), LocalVol(0.05, lambda spots, time: 0.25))
    for jumps in (None, _JUMPS):
        price(_PUT, replace(_FLAT, jumps=jumps), 100, 1e-5)  # in long runs
    price(Lookback("put", None, 1, fixings=[0.5, 1]), replace(_FLAT, dividends=()), 100)


def _on_two_axes() -> None:
    _price_under(_HESTON, replace(_HESTON, jumps=_JUMPS))


def _books_and_fits() -> None:
    import pandas as pd

    from adaptive.books.chains import price_chain
    from adaptive.fitting.calibration import calibrate

    terms = product(("put", "call"), range(80, 122), (0.25, 0.5), ["american"], [100.0])
    chain = pd.DataFrame(terms, columns=["right", "strike", "expiry", "exercise", "spot"])
    price_chain(chain, LocalVol(0.05, VolGrid([90, 110], [1], [[0.3, 0.2]], "step")), tol=0.1)
    chain = chain[chain["strike"] % 5 == 0]
    chain = chain.assign(quote=price_chain(chain, replace(_FLAT, vol=Curve([0.3, 1], [0.2, 0.25])))["price"])
    calibrate(chain, "local-vol", 0.05, dividends=_FLAT.dividends)
    calibrate(chain.assign(quote=price_chain(chain, _HESTON)["price"]), "heston", 0.05, 0.0)

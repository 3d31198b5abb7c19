"""How every kernel in the project is compiled: on first use, if that pays, and cached on disk if that can be done."""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from estimators.interpreter import interpret

try:
    from estimators.internals import INNER_OPTIONS, take_over
except ImportError:
    INNER_OPTIONS, take_over = (), cast(Any, None)

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": a NaN must get through, to be caught. numpy's error model lets divisions vectorise.
# Not "reassoc" either, except in sums: it lengthens the chains of dependent operations in recurrences.
FLAGS = {"contract", "nsz"}
# Seconds of interpreting one kernel, which are about what it takes to compile with all that it calls.
PATIENCE, LONG_PATIENCE = 0.6, 5.0
NUMBERS_PER_SECOND = 40_000  # in a call's arrays; one with more than its patience allows is compiled at once
COMPILING = "Compiling kernels on first use, which can take half a minute. `adaptive warm` compiles them all at once."
NOTICED = 2.0  # seconds of interpreting
UNCOMPILED = "Running partly uncompiled, which is quicker for one command. `adaptive warm` speeds up later ones."
NO_CACHE = "Compiling kernels on every run, as they cannot be saved; set NUMBA_CACHE_DIR to a writable folder."


class Compiler(event.Listener):
    """Decides whether to compile, and says when it does."""

    def __init__(self) -> None:
        self.sparing = False  # the process will soon end, so small jobs are done sooner uncompiled
        self.interruptible = False  # and may end at any moment
        self.announces = True
        self.cannot_save = False
        self._interpreted: dict[Any, float] = defaultdict(float)  # seconds, by kernel
        self._said: set[str] = set()

    def on_start(self, event: Any) -> None:
        if hasattr(getattr(event.data["dispatcher"], "py_func", None), "patience"):  # and so is not a user's own
            self._say(NO_CACHE if self.cannot_save else COMPILING)

    def on_end(self, event: Any) -> None:
        pass

    def failed_to_save(self) -> None:
        self.cannot_save = True
        if self._said:  # a full disk shows only after the compile
            self._say(NO_CACHE)

    def find_code(self, function: Any, build: Any, is_saved: Callable[[], bool], arguments: tuple[Any, ...]) -> Any:
        expected = sum([getattr(each, "size", 0) for each in arguments]) / NUMBERS_PER_SECOND
        if self.sparing and max(self._interpreted[function], expected) < function.patience and not is_saved():
            return partial(self.interpret, function)
        if not self.interruptible:
            with off_the_clock():
                return build(*arguments)
        # On a thread that the process can abandon, since the compiler would not hear an interrupt.
        code: Future[Any] = Future()
        threading.Thread(target=_settle, args=(code, partial(build, *arguments)), daemon=True).start()
        return code.result()

    def interpret(self, function: Any, *arguments: Any) -> Any:
        start = working_time()
        with off_the_clock():
            result = interpret(function, *arguments)
            self._interpreted[function] += working_time() - start
        if self.sparing and self._interpreted[function] > NOTICED:
            self._say(UNCOMPILED)
        return result

    def _say(self, notice: str) -> None:
        if self.announces and notice not in self._said:
            self._said.add(notice)
            logging.getLogger("adaptive").warning(notice)


class _Clock(threading.local):
    excused = 0.0


_clock = _Clock()
compiler = Compiler()
event.register("numba:compile", compiler)


def working_time() -> float:
    """This thread's processor time, without that of compiling, interpreting or importing."""
    return time.thread_time() - _clock.excused


@contextmanager
def off_the_clock() -> Iterator[None]:
    start = working_time()
    try:
        yield
    finally:
        _clock.excused += working_time() - start


def _settle(future: Future[Any], action: Callable[[], Any]) -> None:
    try:
        future.set_result(action())
    except BaseException as error:
        future.set_exception(error)


def _compiled(function: Any, nogil: bool, flags: set[str], inner: bool = False, patience: float = PATIENCE) -> Any:
    function.patience = patience
    if cast(Any, numba.config).DISABLE_JIT:
        uncompiled: Any = wraps(function)(lambda *arguments: compiler.interpret(function, *arguments))
        uncompiled.py_func = function
        function.patience = math.inf
        return uncompiled
    # Options that are left out would be inherited from whichever kernel calls first. No kernel is called from C.
    options: dict[str, Any] = {"no_cfunc_wrapper": True, **dict(zip(INNER_OPTIONS, (inner, not inner), strict=False))}
    dispatcher = numba.njit(nogil=nogil, fastmath=flags, error_model="numpy", **options)(function)
    try:
        take_over(dispatcher, partial(compiler.find_code, function), compiler.failed_to_save)
    except Exception:  # no folder is writable, or numba has changed
        compiler.failed_to_save()
    return dispatcher


def kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since handing that to another thread takes longer than the kernel does."""
    return _compiled(function, False, FLAGS)


def long_kernel(function: Function) -> Function:
    """A kernel that lets other threads run meanwhile."""
    return _compiled(function, True, FLAGS, patience=LONG_PATIENCE)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. It is inlined, and its views cost no reference counts."""
    return _compiled(function, False, FLAGS, inner=True)


def vector_kernel(function: Function) -> Function:
    """An inner kernel that works on many lines at once. It is always compiled, even if its caller is not."""
    return _compiled(function, False, FLAGS, inner=True, patience=0.0)


def sum_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _compiled(function, False, FLAGS | {"reassoc"}, patience=0.0)

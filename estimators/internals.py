"""All that relies on numba's private interfaces. Without it kernels still work, but compile in every process.

numba's own cache is keyed on the one file that defines a kernel, so it runs old code after an upgrade changes a callee
or a constant elsewhere. This one is keyed on the source of the whole package. Nothing that is wrong with it can cost
more than a compile.
"""

import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.cpu import CPUTargetOptions

# An inner kernel is inlined, and its views cost no reference counts.
INNER_OPTIONS = ("forceinline", "_nrt") if hasattr(CPUTargetOptions, "_nrt") else ()
_DIGEST = hashlib.sha256().digest_size
_BUILD = sysconfig.get_config_var("SOABI") or sys.implementation.cache_tag  # Python's version and ABI flags


@cache
def source_stamp(package: str) -> str:
    """A digest of numba's version, and of every source file of a top-level package and of this one."""
    digest = hashlib.sha256(numba.__version__.encode())
    for name in sorted({package, __package__}):
        for folder in getattr(sys.modules.get(name), "__path__", ()):
            for path in sorted(Path(folder).rglob("*.py")):
                with suppress(OSError):  # an editor's lock file, say
                    digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Files(IndexDataCacheFile):
    """An index that is damaged reads as empty, and data carry a checksum, since bad machine code would crash.

    They carry their key too, since two processes that compile different signatures at once can choose the same file.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored and stored[0] == key else None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}

    def _save_data(self, name: str, data: Any) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        content = stored[_DIGEST:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == stored[:_DIGEST] else None


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], on_failure: Callable[[], object]) -> None:
        super().__init__(function)
        self._on_failure = on_failure
        # The stamp is in the files' names, so that no index can ever point at another version's data.
        self._start = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}-"
        self._stamp = source_stamp(function.__module__.partition(".")[0])
        self._name_on_disk = f"{self._start}{self._stamp}.{_BUILD}"
        self._cache_file = _Files(self.cache_path, self._name_on_disk, self._stamp)

    def is_filled(self) -> bool:
        return Path(self.cache_path, f"{self._name_on_disk}.nbi").exists()

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
            for path in Path(self.cache_path).glob(f"{self._start}*.{_BUILD}.*nb[ic]"):
                if self._stamp not in path.name:
                    path.unlink(missing_ok=True)
        except Exception:
            self._on_failure()


def take_over(dispatcher: Any, find_code: Callable[..., Any], on_failure: Callable[[], object]) -> None:
    """When no code in memory suits a call, `dispatcher` runs what `find_code(build, is_saved, arguments)` gives."""
    build, resolve = dispatcher._compile_for_args, dispatcher.get_call_template

    def is_saved() -> bool:
        return isinstance(dispatcher._cache, KernelCache) and dispatcher._cache.is_filled()

    dispatcher._compile_for_args = lambda *arguments: find_code(build, is_saved, arguments)
    # Or a callee would be compiled again for each constant that it is given.
    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(numba.types.unliteral, kinds)), named)
    dispatcher._cache = KernelCache(dispatcher.py_func, on_failure)

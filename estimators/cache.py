"""The disk cache of compiled kernels.

numba's own cache is keyed on the one file that defines a kernel, so it runs old code after an upgrade changes a callee
or a constant elsewhere. This one is keyed on the source of the whole package. Nothing that is wrong with it can cost
more than a compile.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_DIGEST = hashlib.sha256().digest_size
_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"
unwritable = False  # some kernel could not be saved, so the next process will compile it again


@cache
def source_stamp(package: str) -> str:
    """A digest of every source file of a top-level package, and of this one."""
    digest = hashlib.sha256()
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
        try:
            return super()._load_index()
        except Exception:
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
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The stamp is in the files' names, so that no index can ever point at another version's data.
        self._start = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}-"
        self._stamp = source_stamp(function.__module__.partition(".")[0])
        self._cache_file = _Files(self.cache_path, f"{self._start}{self._stamp}.{_PYTHON}", self._stamp)

    def save_overload(self, signature: Any, data: Any) -> None:
        global unwritable
        try:
            super().save_overload(signature, data)
            for path in Path(self.cache_path).glob(f"{self._start}*.{_PYTHON}*.nb[ic]"):
                if self._stamp not in path.name:
                    path.unlink(missing_ok=True)
        except OSError:
            unwritable = True


def attach(dispatcher: Any) -> None:
    """Give a numba function this cache, if there is a folder for one."""
    global unwritable
    try:
        dispatcher._cache = KernelCache(dispatcher.py_func)
    except RuntimeError:
        unwritable = True

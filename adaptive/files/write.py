"""Results as CSV, written whole or not at all."""

import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

import pandas as pd

from adaptive.errors import InvalidInput

_FORMULA_START = re.compile(r"[\t\r]|\s*[-+=@]")
_SIGNED_NUMBER = re.compile(r"[-+](?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?%?")


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    """Whether two names, which need not exist yet, lead to one file."""
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def check_destination(source: str | os.PathLike[str], destination: str | os.PathLike[str]) -> None:
    """Raise InvalidInput if `write_chain` would overwrite `source` or could not write `destination`."""
    if same_file(source, destination):
        raise InvalidInput(f"cannot write {destination}: it is the input file; choose another name")
    check_writable(destination)


def write_chain(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 CSV atomically. NaN is an empty cell, and text that looks like a formula gets a leading `'`."""
    target = check_writable(path)
    inert = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_inert))
    # Not from `tempfile`, whose files only their owner can read.
    draft = target.with_name(f".adaptive-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            if target.exists():
                shutil.copymode(target, draft)
            # With any other line end, a carriage return in a cell goes unquoted and starts a new row.
            inert.rename(columns=_inert).to_csv(file, index=False, lineterminator="\r\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InvalidInput(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Returns the file behind any links, so that replacing it leaves them in place."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target) or os.fspath(path).endswith(os.sep):
        problem = "it is a directory; name a file"
    elif not os.path.isdir(target.parent):
        problem = f"the folder {target.parent} does not exist"
    elif os.path.exists(path) and not os.path.isfile(path):
        problem = "it is not a regular file"
    elif not os.access(target.parent, os.W_OK | os.X_OK):
        problem = f"the folder {target.parent} is not writable"
    elif os.path.exists(target) and not os.access(target, os.W_OK):
        problem = "it is read-only"
    else:
        return target
    raise InvalidInput(f"cannot write {path}: {problem}")


def _inert(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell

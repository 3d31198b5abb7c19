"""Results as CSV or a workbook. Any file is written whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from adaptive.errors import InvalidInput

_FORMULA_START = re.compile(r"[\t\r]|\s*[-+=@]")
_SIGNED_NUMBER = re.compile(r"[-+](?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?%?")
# Not 007, nor an identifier too long for a float.
_EXACT_NUMBER = re.compile(r"(?=.{,15}$)-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    """Whether two names, which need not exist yet, lead to one file."""
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def check_destination(source: str | os.PathLike[str], destination: str | os.PathLike[str]) -> None:
    """Raise InvalidInput if `write_chain` would overwrite `source` or could not write `destination`."""
    if same_file(source, destination):
        raise InvalidInput(f"cannot write {destination}: it is the input file", "choose another name")
    _is_workbook(destination)
    check_writable(destination)


def write_chain(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write atomically: a workbook if the name ends in .xlsx, and otherwise UTF-8 CSV. NaN is an empty cell."""
    write_whole(path, partial(_write_workbook if _is_workbook(path) else _write_csv, frame))


def write_whole(path: str | os.PathLike[str], write: Callable[[IO[bytes]], object]) -> None:
    """Let `write` fill a draft, which then takes the file's place."""
    target = check_writable(path)
    # Not from `tempfile`, whose files only their owner can read.
    draft = target.with_name(f".adaptive-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            write(file)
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
        raise InvalidInput(f"cannot write {path}: it is a directory", "name a file")
    if not os.path.isdir(target.parent):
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


def _is_workbook(path: str | os.PathLike[str]) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_WORKBOOKS:
        raise InvalidInput(f"cannot write {path}: {suffix} is not a format that is written", "use .xlsx or .csv")
    return suffix == ".xlsx"


def _write_workbook(frame: pd.DataFrame, file: IO[bytes]) -> None:
    import openpyxl  # slow to import, and most results are CSV
    from openpyxl.cell import WriteOnlyCell

    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("chain")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        if _EXACT_NUMBER.fullmatch(value):
            return float(value)
        text = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", value))
        text.data_type = "s"  # or openpyxl takes =1+1 for a formula
        return text

    sheet.append([*map(cell, frame)])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([*map(cell, row)])
    workbook.save(file)


def _write_csv(frame: pd.DataFrame, file: IO[bytes]) -> None:
    """Text that looks like a formula gets a leading `'`."""
    inert = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_inert))
    # With any other line end, a carriage return in a cell goes unquoted and starts a new row.
    inert.rename(columns=_inert).to_csv(file, index=False, lineterminator="\r\n", encoding="utf-8")


def _inert(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA_START.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell

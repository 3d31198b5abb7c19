"""A local volatility surface from a CSV file, since a command line cannot pass a function."""

import csv
from pathlib import Path

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.inputs.vol_grid import VolGrid

FORM = "rising spots along the first row after a label, then a rising time and its volatilities on each other row"


def read_surface(path: Path) -> VolGrid:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = (row for row in csv.reader(file) if any(row))
        spots, body = np.array(header[1:], dtype=float), np.array(rows, dtype=float)
    except OSError as error:
        raise InvalidInput(f"--local-vol {path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InvalidInput(f"--local-vol {path} must have {FORM}: {error}") from None
    shaped = len(spots) > 0 and body.shape[1:] == (len(spots) + 1,)
    if not shaped:
        raise InvalidInput(f"--local-vol {path} must have {FORM}")
    try:
        return VolGrid(spots.tolist(), body[:, 0].tolist(), body[:, 1:].tolist())
    except InvalidInput as error:
        raise InvalidInput(f"--local-vol {path}: {error}") from None

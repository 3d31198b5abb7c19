"""A local volatility surface from a CSV file, since a command line cannot pass a function."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adaptive.errors import InvalidInput
from adaptive.inputs.models import MAX_VOL
from estimators import Array

FORM = "rising spots along the first row after a label, then a rising time and its volatilities on each other row"


@dataclass(frozen=True, eq=False)
class Surface:
    """Bilinear between the points, and constant beyond them."""

    spots: Array
    times: Array
    vols: Array

    def __call__(self, spots: Array, time: float) -> Array:
        return np.interp(spots, self.spots, [np.interp(time, self.times, column) for column in self.vols.T])


def read_surface(path: Path) -> Surface:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = (row for row in csv.reader(file) if any(row))
        spots, body = np.array(header[1:], dtype=float), np.array(rows, dtype=float)
    except OSError as error:
        raise InvalidInput(f"--local-vol {path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InvalidInput(f"--local-vol {path} must have {FORM}: {error}") from None
    shaped = len(spots) > 0 and body.shape[1:] == (len(spots) + 1,)
    if not (shaped and (np.diff(spots) > 0).all() and (np.diff(body[:, 0]) > 0).all()):
        raise InvalidInput(f"--local-vol {path} must have {FORM}")
    if not ((body[:, 1:] >= 0) & (body[:, 1:] <= MAX_VOL)).all():
        raise InvalidInput(f"--local-vol {path} must hold volatilities from 0 to {MAX_VOL:g} (a decimal: 0.2 is 20%)")
    return Surface(spots, body[:, 0], body[:, 1:])

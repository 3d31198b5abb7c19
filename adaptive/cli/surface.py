"""A local volatility surface from a file, since a command line cannot pass a function."""

from pathlib import Path

from adaptive.errors import InvalidInput
from adaptive.inputs.vol_grid import VolGrid


def read_surface(path: Path) -> VolGrid:
    from adaptive.files.grid import read_grid  # pandas is slow to import

    try:
        return read_grid(path)
    except InvalidInput as error:
        raise InvalidInput(f"--local-vol {path}: {error}") from None

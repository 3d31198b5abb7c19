"""Runs every study."""

from importlib import import_module

from studies import NAMES
from studies.tools.report import arguments, conduct

if __name__ == "__main__":
    options = arguments(__doc__)
    for name in NAMES:
        conduct(name, import_module(f"studies.{name}").run, options)

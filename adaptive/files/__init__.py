"""Option-chain files: read them as vendors and desks save them, and write results safely."""

from adaptive.files.read import COLUMNS, read_chain
from adaptive.files.write import check_destination, write_chain

__all__ = ["COLUMNS", "check_destination", "read_chain", "write_chain"]

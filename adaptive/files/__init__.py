"""Option-chain files: read them as vendors and desks save them, and write results safely."""

from adaptive.files.read import COLUMNS, read_chain
from adaptive.files.write import check_destination, check_writable, same_file, write_chain

__all__ = ["COLUMNS", "check_destination", "check_writable", "read_chain", "same_file", "write_chain"]

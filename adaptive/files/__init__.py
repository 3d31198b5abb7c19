"""Option chains, read as vendors and desks save them, and model files. Both are written safely."""

from adaptive.files.chains.read import COLUMNS, read_chain
from adaptive.files.models import load_model, read_model_file, save_model
from adaptive.files.write import check_destination, write_chain

__all__ = ["COLUMNS", "check_destination", "load_model", "read_chain", "read_model_file", "save_model", "write_chain"]

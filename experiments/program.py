"""The name by which the command was started, for messages that repeat it."""

import sys
from pathlib import Path


def program() -> str:
    """`gpfin`, or `python -m experiments.run`."""
    return "gpfin" if Path(sys.argv[0]).name == "gpfin" else "python -m experiments.run"

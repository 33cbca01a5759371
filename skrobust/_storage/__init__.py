"""Files: saved studies, and the sheets that results come back in."""

from ._read_runs import read_runs
from ._save import load, save

__all__ = ["load", "read_runs", "save"]

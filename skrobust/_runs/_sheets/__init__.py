"""Runs in the files that people and solvers write: delimited text, and workbooks."""

from ._read import read_runs, write_runs

__all__ = ["read_runs", "write_runs"]

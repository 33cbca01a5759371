"""Importing this does a small search, so that no case pays for loading the compiled loops."""

import warnings
from dataclasses import replace

from .measuring import reference_seconds
from .problems import problem_for
from .rows import Case
from .workflows.studies import one_shot, search

_CASE = Case("lr_circuit", "search", budget=16)
with warnings.catch_warnings(action="ignore"):
    reference_seconds()
    one_shot(problem_for(_CASE), _CASE)
    search(replace(problem_for(_CASE), batch_size=8), _CASE)
